import { InvalidSetting, quote } from "../protocol/errors.js";

/** One declaration, from which a setting's option, flag, variable, check and help all come. */
export interface Setting<T> {
  readonly help: string;
  readonly default: T;
  /** Completes "must be …" in an error. */
  readonly expects: string;
  /** Reads a flag's or a variable's text. Returns undefined when it makes no sense. */
  parse(text: string): T | undefined;
  accepts(value: T): boolean;
  /** In place of `MILLRACE_` and the name in capitals. */
  readonly variable?: string;
  /** Keeps the value out of errors and help. */
  readonly secret?: boolean;
}

export type Settings = Readonly<Record<string, Setting<unknown>>>;

/** The value of every setting. */
export type Values<S extends Settings> = { readonly [Name in keyof S]: S[Name]["default"] };

/** The values that a caller chose to give. */
export type Options<S extends Settings> = {
  readonly [Name in keyof S]?: S[Name]["default"] | undefined;
};

export function flagOf(name: string): string {
  return `--${name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;
}

export function variableOf(name: string, setting: Setting<unknown>): string {
  return setting.variable ?? `MILLRACE_${name.replace(/[A-Z]/g, "_$&").toUpperCase()}`;
}

function refusal(label: string, setting: Setting<unknown>, value: unknown): InvalidSetting {
  const shown = setting.secret ? "" : `, not ${quote(value)}`;
  return new InvalidSetting(`${label} must be ${setting.expects}${shown}`);
}

/** Reads one setting from text. `label` is the flag or variable that the text came from. */
export function parseSetting<T>(label: string, setting: Setting<T>, text: string): T {
  const value = setting.parse(text.trim());
  if (value === undefined || !setting.accepts(value)) throw refusal(label, setting, text);
  return value;
}

/** Checks the options that were given, and fills in the rest. */
export function resolveSettings<S extends Settings>(settings: S, options: Options<S>): Values<S> {
  const entries = Object.entries(settings).map(([name, setting]) => {
    const value = options[name];
    if (value !== undefined && !setting.accepts(value)) throw refusal(name, setting, value);
    return [name, value ?? setting.default];
  });
  return Object.fromEntries(entries) as Values<S>;
}
