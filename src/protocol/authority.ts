/** A host and a port as a URL writes them, with an IPv6 address in brackets. */
export function authorityOf({ host, port }: { host: string; port: number }): string {
  return `${host.includes(":") ? `[${host}]` : host}:${port}`;
}
