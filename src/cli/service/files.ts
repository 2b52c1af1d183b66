import { lstatSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { configFolder } from "../../config/paths.js";
import { badConfig, inWords } from "../../errors.js";
import { makeFolder } from "../../members/durable.js";
import { MARK } from "./unit.js";

export interface Places {
  unit: string;
  secrets: string;
}

export function placesOf(unit: string, system: boolean): Places {
  if (system) return { unit: `/etc/systemd/system/${unit}.service`, secrets: `/etc/default/${unit}` };
  const folder = configFolder(process.env);
  if (folder === undefined)
    throw badConfig("there is no home folder to keep a unit in (set HOME, or add --system)");
  return { unit: join(folder, `../systemd/user/${unit}.service`), secrets: join(folder, `${unit}.env`) };
}

/** True if it replaces a unit. Nothing is written if either file is somebody else's. */
export function save(places: Places, unit: string, secrets: string | undefined): boolean {
  const [unitOwner, secretsOwner] = [ownerOf(places.unit), ownerOf(places.secrets)];
  const foreign = unitOwner === "other" ? places.unit : secrets && secretsOwner === "other" && places.secrets;
  if (foreign)
    throw new Error(
      `${foreign} exists, and this command did not write it (remove it, or choose another --name)`,
    );
  if (secrets !== undefined) replace(places.secrets, secrets, 0o600);
  replace(places.unit, unit, 0o644);
  if (secrets === undefined && secretsOwner === "us") rmSync(places.secrets);
  return unitOwner === "us";
}

/** A link is never ours: systemd masks a unit with one. */
function ownerOf(path: string): "nobody" | "us" | "other" {
  try {
    const stats = lstatSync(path, { throwIfNoEntry: false });
    if (stats === undefined) return "nobody";
    return stats.isFile() && readFileSync(path, "utf8").startsWith(MARK) ? "us" : "other";
  } catch (error) {
    throw cannotWrite(path, error);
  }
}

function replace(path: string, text: string, mode: number): void {
  const draft = `${path}.${process.pid}.tmp`;
  try {
    makeFolder(dirname(path));
    try {
      writeFileSync(draft, text, { flag: "wx", mode, flush: true });
      renameSync(draft, path);
    } finally {
      rmSync(draft, { force: true });
    }
  } catch (error) {
    throw cannotWrite(path, error);
  }
}

function cannotWrite(path: string, cause: unknown): Error {
  const remedy = path.startsWith("/etc/") ? "run this as root" : "--print shows the unit";
  return new Error(`cannot write ${path}: ${inWords(cause)} (${remedy})`, { cause });
}
