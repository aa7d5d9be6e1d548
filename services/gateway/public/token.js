/** Moves `?token=` into this tab's storage, so that other pages get it and a shared link does not. */
export function takeToken() {
  const address = new URL(location.href);
  const given = address.searchParams.get("token");
  try {
    if (given === null) return sessionStorage.getItem("token");
    sessionStorage.setItem("token", given);
    address.searchParams.delete("token");
    history.replaceState(null, "", address);
  } catch {
    // Storage is blocked, so the token stays in the address and serves this page alone.
  }
  return given;
}
