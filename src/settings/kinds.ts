import type { Setting } from "./setting.js";

type Extras = Pick<Setting<unknown>, "variable" | "secret">;

interface Range extends Extras {
  readonly min?: number;
  readonly max?: number;
}

interface Shape extends Extras {
  readonly expects?: string;
  readonly accepts?: (text: string) => boolean;
}

function numeric(whole: boolean, help: string, fallback: number, range: Range): Setting<number> {
  const { min = 0, max = Number.MAX_SAFE_INTEGER, ...extras } = range;
  const bounds = range.max === undefined ? `of at least ${min}` : `from ${min} to ${max}`;
  return {
    ...extras,
    help,
    default: fallback,
    expects: `a ${whole ? "whole " : ""}number ${bounds}`,
    parse: (text) => (/^-?\d+(\.\d+)?$/.test(text) ? Number(text) : undefined),
    accepts: (value) =>
      (whole ? Number.isInteger(value) : Number.isFinite(value)) && value >= min && value <= max,
  };
}

const BOOLEANS = new Map([
  ...["true", "1", "yes", "on"].map((word) => [word, true] as const),
  ...["false", "0", "no", "off"].map((word) => [word, false] as const),
]);

/** The longest wait, in seconds, that a Node timer can hold. */
const LONGEST_TIMER = 2_147_483;

/** Declares a setting of each common kind. */
export const setting = {
  integer: (help: string, fallback: number, range: Range = {}): Setting<number> =>
    numeric(true, help, fallback, range),

  seconds: (help: string, fallback: number, range: Range = {}): Setting<number> =>
    numeric(false, help, fallback, { max: LONGEST_TIMER, ...range }),

  boolean: (help: string, fallback: boolean): Setting<boolean> => ({
    help,
    default: fallback,
    expects: "true or false",
    parse: (text) => BOOLEANS.get(text.toLowerCase()),
    accepts: (value) => typeof value === "boolean",
  }),

  text: (help: string, fallback: string, shape: Shape = {}): Setting<string> => ({
    expects: "text",
    ...shape,
    help,
    default: fallback,
    parse: (text) => text,
    accepts: (value) => typeof value === "string" && (shape.accepts?.(value) ?? true),
  }),

  /** Written with commas between the items. */
  list: (help: string, shape: Shape = {}): Setting<readonly string[]> => ({
    ...shape,
    help,
    default: [],
    expects: `a comma-separated list${shape.expects ? ` of ${shape.expects}` : ""}`,
    parse: splitList,
    accepts: (items) =>
      Array.isArray(items) &&
      items.every((item) => typeof item === "string" && (shape.accepts?.(item) ?? true)),
  }),

  choice: <const T extends string>(help: string, choices: readonly [T, ...T[]]): Setting<T> => ({
    help: `${help} (${choices.join(", ")})`,
    default: choices[0],
    expects: `one of ${choices.join(", ")}`,
    parse: (text) => choices.find((choice) => choice === text.toLowerCase()),
    accepts: (value) => choices.includes(value),
  }),

  /** The same setting with no default. */
  optional: <T>(inner: Setting<T>): Setting<T | undefined> => ({ ...inner, default: undefined }),
};

export function splitList(text: string): string[] {
  return text
    .split(",")
    .map((item) => item.trim())
    .filter(Boolean);
}
