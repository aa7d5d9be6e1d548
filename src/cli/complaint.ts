import { printable } from "../telemetry/terminal.js";

/** A URL's password, up to its `@` or to where the text was cut short. */
const PASSWORD = /(:\/\/[^\s/:@]*:)(?:\S*(?=@)|(?!\d+\/)\S*(?=…))/g;

/** The one line that a failed command prints. A URL that was typed in the wrong place loses its password. */
export function complaint(message: string): string {
  return `millrace: ${printable(message.replace(PASSWORD, "$1***"))}`;
}

/** The same for Commander's errors, which run over lines and repeat a mistyped flag's value. */
export function usageComplaint(text: string): string {
  return complaint(
    text
      .trim()
      .replace(/^error: /, "")
      .replace(/^(unknown option '[^=']*)=.*'/s, "$1'")
      .replace(/\n(?=\(Did you mean)/, " "),
  );
}
