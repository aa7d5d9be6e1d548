import type { Layer } from "../../protocol/layer.js";

export const CHANGE_EVENT = "binding.change";

export type PrimaryKey = string | number;

/** A table, as its clients see it. */
export interface BindingModel<Row extends object> {
  /** Tells this model's frames from another's on one socket. */
  readonly model: string;
  readonly pk: (row: Row) => PrimaryKey;
  /** The only fields that clients are sent. They must hold JSON values. */
  readonly fields: readonly (keyof Row & string)[];
  /** The groups that may see a row. */
  readonly groups: (row: Row) => Iterable<string>;
}

/** A row as it was and as it is. One that was created has no `before`, and one that was deleted no `after`. */
export interface BindingChange<Row> {
  readonly before?: Row | undefined;
  readonly after?: Row | undefined;
}

export async function publishChange<Row extends object>(
  { model, pk, fields, groups }: BindingModel<Row>,
  layer: Layer,
  { before, after }: BindingChange<Row>,
): Promise<void> {
  const sightOf = (row: Row | undefined): Set<string> =>
    new Set(row && Array.from(groups(row), (group) => group.normalize("NFC")));
  const tell = (group: string, action: string, row: Row): Promise<void> => {
    const data = Object.fromEntries(fields.map((field) => [field, row[field]]));
    return layer.untyped.groupSend(group, { type: CHANGE_EVENT, action, model, pk: pk(row), data });
  };
  const [had, has] = [sightOf(before), sightOf(after)];
  // A row whose key has changed is, to a client, one that went and one that came.
  const same = before && after && pk(before) === pk(after);
  const sends: Promise<void>[] = [];
  // A group that loses sight of a row is shown only what it had already seen. Deletes go first, so
  // that a client in both a group that loses it and one that has it ends up with it.
  for (const group of had)
    if (before && !(same && has.has(group))) sends.push(tell(group, "delete", before));
  for (const group of has)
    if (after) sends.push(tell(group, same && had.has(group) ? "update" : "create", after));
  await Promise.all(sends);
}
