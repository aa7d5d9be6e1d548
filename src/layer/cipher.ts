import { createCipheriv, createDecipheriv, hkdfSync, randomBytes } from "node:crypto";

const ID_BYTES = 4;
const NONCE_BYTES = 12;
const TAG_BYTES = 16;
const HEAD_BYTES = ID_BYTES + NONCE_BYTES;

interface Key {
  readonly id: Buffer;
  readonly bytes: Buffer;
}

function derive(secret: string): Key {
  const material = Buffer.from(hkdfSync("sha256", secret, "", "millrace layer 1", 32 + ID_BYTES));
  return { bytes: material.subarray(0, 32), id: material.subarray(32) };
}

/** AES-256-GCM, laid out as key id, nonce, ciphertext and tag. The first key seals; any opens. */
export class Cipher {
  readonly #sealing: Key;
  readonly #keys: readonly Key[];

  constructor(first: string, others: readonly string[]) {
    this.#sealing = derive(first);
    this.#keys = [this.#sealing, ...others.map(derive)];
  }

  seal(plain: Uint8Array): Uint8Array[] {
    const nonce = randomBytes(NONCE_BYTES);
    const cipher = createCipheriv("aes-256-gcm", this.#sealing.bytes, nonce);
    return [this.#sealing.id, nonce, cipher.update(plain), cipher.final(), cipher.getAuthTag()];
  }

  open(sealed: Uint8Array): Uint8Array {
    const key = this.#keys.find(({ id }) => id.equals(sealed.subarray(0, ID_BYTES)));
    if (!key) throw new Error("it was encrypted with a key that this process does not have");
    const nonce = sealed.subarray(ID_BYTES, HEAD_BYTES);
    const decipher = createDecipheriv("aes-256-gcm", key.bytes, nonce, {
      authTagLength: TAG_BYTES,
    });
    decipher.setAuthTag(sealed.subarray(-TAG_BYTES));
    return Buffer.concat([
      decipher.update(sealed.subarray(HEAD_BYTES, -TAG_BYTES)),
      decipher.final(),
    ]);
  }
}
