import { stat } from "node:fs/promises";
import { join, resolve } from "node:path";
import { type OnExposed, readIdentityFile } from "../config/secrets.js";
import { readTextFile } from "../config/text-file.js";
import type { KeyPair } from "../crypto/identity.js";
import { badConfig, inWords, systemCode, TunnelError } from "../errors.js";
import { createIdentityFile, makeFolder, replaceFile } from "./durable.js";
import { type Entry, formatList, MAX_ENTRIES, parseList } from "./list.js";

const MAX_LIST_BYTES = 64 * 1024 * 1024;

/** A server's state on disk: its identity and its list of members. Reading it writes nothing. */
export class State {
  readonly folder: string;
  readonly listPath: string;
  readonly identityPath: string;
  identity: KeyPair | undefined;
  /** As last read or written. */
  entries: Entry[] = [];
  /** The list's text then, or `undefined` if there has been none. */
  #text: string | undefined;
  /** The file's stamp at the last read that succeeded. */
  #stamp: string | undefined;

  constructor(folder: string) {
    this.folder = resolve(folder);
    this.listPath = join(this.folder, "members");
    this.identityPath = join(this.folder, "identity");
  }

  get exists(): boolean {
    return this.#text !== undefined;
  }

  /** Whether the list may differ from the last read. It misses a change that keeps the stamp, which `read` does not. */
  async looksChanged(): Promise<boolean> {
    return (await stampOf(this.listPath).catch(() => undefined)) !== this.#stamp;
  }

  /** If it rejects, the entries stay as they were. */
  async read(onExposed: OnExposed = () => {}): Promise<void> {
    const path = this.listPath;
    const stamp = await stampOf(path);
    if (this.identity === undefined && (await stampOf(this.identityPath)) !== undefined)
      this.identity = await readIdentityFile(this.identityPath, onExposed);
    if (stamp === undefined) {
      if (!this.exists) return;
      throw badConfig(`the list of members ${path} has gone (put it back, or restart the server without it)`);
    }
    const { text } = await readTextFile(path, "list of members", "check --state", undefined, MAX_LIST_BYTES);
    if (text !== this.#text) this.entries = await parseList(text, path, this.entries);
    [this.#text, this.#stamp] = [text, stamp];
  }

  /**
   * Reads the list afresh, and replaces it with what `revise` makes of it, unless that is `undefined`. It is on disk
   * when this resolves, and unchanged if this rejects. With `needsIdentity`, one is made if there is none.
   */
  async update(revise: (entries: Entry[]) => Entry[] | undefined, needsIdentity = false): Promise<void> {
    let revised: { entries: Entry[]; text: string } | undefined;
    const reviseText = async (): Promise<string | undefined> => {
      await this.read();
      const entries = revise(this.entries);
      revised = entries && { entries, text: formatList(entries) };
      if (
        revised &&
        (revised.entries.length > MAX_ENTRIES || Buffer.byteLength(revised.text) > MAX_LIST_BYTES)
      )
        throw new TunnelError("REJECTED", `the list of members ${this.listPath} is full (revoke some)`);
      return revised?.text;
    };
    try {
      makeFolder(this.folder);
      await replaceFile(this.listPath, reviseText, async () => {
        if (!needsIdentity || this.identity !== undefined) return;
        createIdentityFile(this.identityPath);
        this.identity = await readIdentityFile(this.identityPath, () => {});
      });
    } catch (error) {
      if (error instanceof TunnelError) throw error;
      const full = ["ENOSPC", "EDQUOT", "EFBIG"].includes(systemCode(error));
      const remedy = full
        ? "make room, and try again"
        : "give the server a folder that it can write, with --state";
      throw new TunnelError(
        "REJECTED",
        `cannot write ${this.listPath}, so nothing has changed: ${inWords(error)} (${remedy})`,
      );
    }
    if (revised !== undefined) [this.entries, this.#text] = [revised.entries, revised.text];
  }
}

/** Its inode, size and time of change, or `undefined` if there is no such file. */
async function stampOf(path: string): Promise<string | undefined> {
  try {
    const { ino, size, ctimeMs } = await stat(path);
    return `${ino} ${size} ${ctimeMs}`;
  } catch (error) {
    if (["ENOENT", "ENOTDIR"].includes(systemCode(error))) return undefined;
    throw badConfig(`cannot read ${path}: ${inWords(error)} (check --state)`);
  }
}
