export const byId = (id) => document.getElementById(id);

/** Makes an element. A string among the children is always text, never markup. */
export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}
