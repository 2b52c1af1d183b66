import {
  closeSync,
  existsSync,
  fsyncSync,
  linkSync,
  mkdirSync,
  openSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { open, readdir, rename, rm } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { generateKeyPair } from "../crypto/identity.js";
import { formatIdentity } from "../crypto/key.js";
import { randomBytes } from "../crypto/sodium.js";
import { systemCode } from "../errors.js";

// Private files that a crash at any instant leaves whole or as they were.

const MAX_ATTEMPTS = 20;
const DRAFT_SUFFIX = /^\.[\da-f]{12}\.tmp$/;

/** Node's own recursive form never returns under /proc or a deleted folder, and hides a read-only disk. */
export function makeFolder(path: string): void {
  if (existsSync(path) || dirname(path) === path) return;
  makeFolder(dirname(path));
  try {
    mkdirSync(path, 0o700);
  } catch (error) {
    if (systemCode(error) !== "EEXIST") throw error;
  }
  syncFolderOf(path);
}

/**
 * False if the file exists. The text is written beside it and then linked into place, so that two processes that
 * start together end up with one whole file.
 */
export function createFile(path: string, text: string): boolean {
  const write = (file: string): void => writeFileSync(file, text, { flag: "wx", mode: 0o600, flush: true });
  const draft = draftOf(path);
  try {
    write(draft);
    try {
      linkSync(draft, path);
    } catch {
      write(path); // Fails in its turn if the file exists, and serves a file system that has no links.
    }
    syncFolderOf(path);
    return true;
  } catch (error) {
    if (systemCode(error) === "EEXIST") return false;
    throw error;
  } finally {
    if (existsSync(draft)) rmSync(draft);
  }
}

/** False if the file exists. */
export function createIdentityFile(path: string): boolean {
  const warning = "# A secret. Share only its public key, which tunnel pubkey FILE prints.";
  return createFile(path, `${warning}\n${formatIdentity(generateKeyPair())}\n`);
}

/**
 * Replaces a file with what `revise` gives, unless that is `undefined`. `revise` may read the file, and runs again
 * if another process has come between. `beforeCommit` runs once the new text has found room on the disk.
 *
 * There is no lock for a crash to leave behind. Each writer makes its draft, removes every other, and only then
 * reads. So of two that overlap, either one loses its draft and starts again, or one reads what the other wrote.
 */
export async function replaceFile(
  path: string,
  revise: () => Promise<string | undefined>,
  beforeCommit: () => Promise<void> = async () => {},
): Promise<void> {
  for (let attempt = 1; ; attempt++) {
    const draft = draftOf(path);
    const file = await open(draft, "wx", 0o600);
    try {
      await removeOtherDrafts(path, draft);
      const text = await revise();
      if (text === undefined) return;
      await file.writeFile(text);
      await file.sync();
      await file.close();
      await beforeCommit();
      await rename(draft, path);
      return syncFolderOf(path);
    } catch (error) {
      if (systemCode(error) !== "ENOENT") throw error;
      if (attempt === MAX_ATTEMPTS) throw new Error("another process keeps writing it");
    } finally {
      await file.close();
      await rm(draft, { force: true });
    }
    await sleep(Math.random() * 50 * attempt);
  }
}

function draftOf(path: string): string {
  return `${path}.${randomBytes(6).toString("hex")}.tmp`;
}

async function removeOtherDrafts(path: string, own: string): Promise<void> {
  const [folder, name] = [dirname(path), basename(path)];
  for (const entry of await readdir(folder)) {
    const isDraft = entry.startsWith(name) && DRAFT_SUFFIX.test(entry.slice(name.length));
    if (isDraft && entry !== basename(own)) await rm(join(folder, entry), { force: true });
  }
}

/** A new name lasts through a power cut only once its folder is flushed. */
function syncFolderOf(path: string): void {
  let folder: number | undefined;
  try {
    folder = openSync(dirname(path), "r");
    fsyncSync(folder);
  } catch (error) {
    // Windows and some network file systems cannot flush a folder.
    if (systemCode(error) === "EIO") throw error;
  } finally {
    if (folder !== undefined) closeSync(folder);
  }
}
