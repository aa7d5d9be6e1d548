import type { Settled, Settlement } from "../backend.js";

interface Lease {
  expiresAt: number;
  sequence: number;
  description: string | undefined;
  readonly shares: Map<string, number>;
}

export class MemoryLeases {
  readonly #leases = new Map<string, Lease>();
  readonly #totals = new Map<string, number>();

  settle({ node, ttlMs, sequence, confirmed, description, shares }: Settlement): Settled {
    const now = performance.now();
    const lease = this.#leases.get(node) ?? {
      expiresAt: 0,
      sequence: 0,
      description,
      shares: new Map(),
    };
    const forgotten = lease.sequence < confirmed;
    this.#leases.set(node, lease);
    lease.expiresAt = now + ttlMs;
    lease.sequence = sequence;
    lease.description = description ?? lease.description;
    if (forgotten) {
      this.#free(lease);
      return { forgotten, granted: [], lapsed: [] };
    }
    const granted = shares.map(({ key, held, wanted, limit }) => {
      const others = (this.#totals.get(key) ?? 0) - (lease.shares.get(key) ?? 0);
      const grant = Math.max(0, Math.min(wanted, limit - others - held));
      count(lease.shares, key, held + grant);
      count(this.#totals, key, others + held + grant);
      return grant;
    });
    const lapsed = [...this.#leases]
      .filter(([, other]) => other.expiresAt <= now)
      .map(([id]) => id);
    return { forgotten, granted, lapsed };
  }

  reap(node: string, leaving: boolean): void {
    const lease = this.#leases.get(node);
    if (!lease || (!leaving && lease.expiresAt > performance.now())) return;
    this.#free(lease);
    this.#leases.delete(node);
  }

  nodes(): string[] {
    const now = performance.now();
    return [...this.#leases.values()].flatMap(({ expiresAt, description }) =>
      expiresAt > now && description ? [description] : [],
    );
  }

  clear(): void {
    this.#leases.clear();
    this.#totals.clear();
  }

  #free(lease: Lease): void {
    for (const [key, held] of lease.shares)
      count(this.#totals, key, (this.#totals.get(key) ?? 0) - held);
    lease.shares.clear();
  }
}

function count(counts: Map<string, number>, key: string, value: number): void {
  if (value > 0) counts.set(key, value);
  else counts.delete(key);
}
