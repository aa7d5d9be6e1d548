import sharp from "sharp";

/** A plain red picture. */
export function image(format, width = 640, height = 320) {
  return sharp({ create: { width, height, channels: 3, background: "red" } })
    .toFormat(format)
    .toBuffer();
}

/** Decodes a thumbnail's data URL. */
export async function describeThumbnail(url) {
  const decoded = sharp(Buffer.from(url.replace("data:image/webp;base64,", ""), "base64"));
  const { format, width, height } = await decoded.metadata();
  const [r, g, b] = await decoded.raw().toBuffer();
  return { format, width, height, red: r > 230 && g < 25 && b < 25 };
}

/** What the thumbnail of `image(format)` should be. */
export const THUMBNAIL = { format: "webp", width: 256, height: 128, red: true };
