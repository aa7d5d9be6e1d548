import "millrace";

declare module "millrace" {
  interface Events {
    generate: { image: Uint8Array; group: string; user: string; replyTo: string };
    "chat.image": { image: string; user: string };
    "chat.error": { error: string };
  }
}
