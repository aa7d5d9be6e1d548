/** k6 has a console, which its types leave to the DOM's. */
declare const console: { log(line: string): void };
