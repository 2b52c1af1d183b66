import { accessSync, constants, lstatSync, mkdirSync, readdirSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, isAbsolute, join } from "node:path";

// Where control sockets lie: in a folder that only their user can enter, each under its process's name.

type Environment = Record<string, string | undefined>;

export const USES_PIPES = process.platform === "win32";
const SUFFIX = USES_PIPES ? ".pipe" : ".sock";
/** The room in a socket's address. Node would cut a longer path short. */
const MAX_PATH_BYTES = process.platform === "linux" ? 107 : 103;
const UID = process.getuid?.();
const LOGIN_FOLDER = /^\/run\/user\/\d+\/?$/;
const SUBFOLDER = `tunnel-${UID ?? "control"}`;

export function socketPath(folder: string, name: string): string {
  return join(folder, name + SUFFIX);
}

export function nameOf(path: string): string {
  return basename(path, SUFFIX);
}

/** Where a draining process's socket goes when its successor takes the name. */
export function drainingPath(path: string, pid: number): string {
  return `${path.endsWith(SUFFIX) ? path.slice(0, -SUFFIX.length) : path}.${pid}${SUFFIX}`;
}

export function checkLength(path: string): string {
  if (USES_PIPES || Buffer.byteLength(path) <= MAX_PATH_BYTES) return path;
  throw new Error("the path is too long for a socket");
}

/** The first folder that this process can keep a socket in, which is made if need be. */
export function runtimeFolder(environment: Environment): string | undefined {
  for (const parent of parents(environment)) {
    const folder = join(parent, SUBFOLDER);
    try {
      mkdirSync(folder, 0o700);
    } catch {
      // It is there already, or the checks below fail.
    }
    if (isPrivate(folder, UID) && isWritable(folder)) return folder;
  }
  return undefined;
}

/** For a process that outlives its login, whose runtime folder may be removed at the logout. */
export function withoutLoginFolder(environment: Environment): Environment {
  const { XDG_RUNTIME_DIR = "", ...rest } = environment;
  return LOGIN_FOLDER.test(XDG_RUNTIME_DIR) ? rest : environment;
}

/**
 * Every control socket that this user may ask, dead ones included. A unit, or a runtime folder other than the
 * login's, sees only its own. A login also sees what cron and the units have started.
 */
export function socketPaths(environment: Environment): string[] {
  const { RUNTIME_DIRECTORY, XDG_RUNTIME_DIR } = environment;
  const all = parents(environment);
  const first = all.find(isWritable);
  const chosen = [RUNTIME_DIRECTORY?.split(":")[0], XDG_RUNTIME_DIR].includes(first);
  const apart = first !== undefined && chosen && !LOGIN_FOLDER.test(first);
  const login = `/run/user/${UID}`;
  const searched = apart
    ? all.slice(0, isSpoilt(first) ? undefined : all.indexOf(first) + 1)
    : [...all, login];
  const folders = [
    ...searched.map((parent) => join(parent, SUBFOLDER)).filter((folder) => isPrivate(folder, UID)),
    ...(apart ? [first] : USES_PIPES ? [] : ["/run", login]).flatMap(unitFolders),
  ];
  return [...new Set(folders)].flatMap((folder) => entries(folder, (name) => name.endsWith(SUFFIX)));
}

function parents({ RUNTIME_DIRECTORY, XDG_RUNTIME_DIR, LOCALAPPDATA, APPDATA }: Environment): string[] {
  const all = USES_PIPES
    ? [LOCALAPPDATA, APPDATA]
    : [RUNTIME_DIRECTORY?.split(":")[0], XDG_RUNTIME_DIR, tmpdir(), "/dev/shm"];
  return all.filter((path): path is string => path !== undefined && isAbsolute(path));
}

/** Something that `runtimeFolder` will not use has the subfolder's name. */
function isSpoilt(parent: string): boolean {
  return entries(parent, (name) => name === SUBFOLDER).some((folder) => !isPrivate(folder, UID));
}

/** A unit's `RuntimeDirectory` has the unit's name, and its subfolder says which user it runs as. */
function unitFolders(parent: string): string[] {
  return entries(parent, (name) => name.startsWith("tunnel"))
    .flatMap((unit) => entries(unit, (name) => (UID === 0 ? /^tunnel-\d+$/.test(name) : name === SUBFOLDER)))
    .filter((folder) => isPrivate(folder, Number(/\d+$/.exec(folder))));
}

function entries(folder: string, wanted: (name: string) => boolean): string[] {
  try {
    return readdirSync(folder)
      .filter(wanted)
      .map((name) => join(folder, name))
      .sort((a, b) => (nameOf(a) < nameOf(b) ? -1 : 1));
  } catch {
    return [];
  }
}

/** Windows has no such modes, and keeps a user's profile private by itself. */
function isPrivate(folder: string, owner: number | undefined): boolean {
  try {
    const stats = lstatSync(folder);
    return stats.isDirectory() && (USES_PIPES || (stats.uid === owner && (stats.mode & 0o077) === 0));
  } catch {
    return false;
  }
}

function isWritable(folder: string): boolean {
  try {
    accessSync(folder, constants.W_OK);
    return true;
  } catch {
    return false;
  }
}
