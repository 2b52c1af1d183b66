import { setTimeout as sleep } from "node:timers/promises";
import { CLIENT_ENTRY } from "../config/schema.js";
import type { OnExposed } from "../config/secrets.js";
import type { ServerValues } from "../config/settings.js";
import { type Given, isObject, validate } from "../config/validate.js";
import { generateKeyPair, type KeyPair } from "../crypto/identity.js";
import { fingerprint } from "../crypto/key.js";
import { wipe } from "../crypto/sodium.js";
import { badConfig, inWords, TunnelError } from "../errors.js";
import type { Invitation } from "../protocol/handshake/keyring.js";
import { sourceOf } from "../role/describe.js";
import type { Inspection, Logger } from "../role/types.js";
import type { ServerRole } from "../server/server.js";
import type { ServerSettings } from "../server/settings.js";
import {
  findRevocable,
  judgeEnrolment,
  lastRemotes,
  type Outcome,
  withEnrolment,
  withInvitation,
} from "./changes.js";
import { type Entry, isGranted, isKept, type OpenInvitation } from "./list.js";
import { type KeyFacts, type Roster, readRoster } from "./roster.js";
import { parseTerms, showRemote } from "./rules.js";
import { Sightings } from "./sightings.js";
import { formatToken } from "./token.js";
import type { Invited, ListedKey, Revoked } from "./types.js";

/** How often the list is looked at for another writer's change, and the wall clock for a jump, in milliseconds. */
const CHECK_INTERVAL = 2000;
const SAVE_INTERVAL = 60_000;
/** How long the last save may hold up a stop, in milliseconds. */
const SAVE_GRACE = 1000;
/** Enrolments that may wait for the disk, or for an upgrade to end. */
const MAX_WAITING = 1024;

/**
 * Keeps a running server's keys in step with its state. Every write, and every reload of the role, takes its turn in
 * `role.change`, which an upgrade holds and which an earlier generation refuses.
 */
export class Membership {
  readonly #sightings = new Sightings();
  readonly #reused = new WeakSet<Entry>();
  #roster!: Roster;
  #role!: ServerRole;
  #log!: Logger;
  #timer: NodeJS.Timeout | undefined;
  #phase: "starting" | "running" | "closed" = "starting";
  #savedAt = performance.now();
  #waiting = 0;
  /** Why the list on disk cannot be applied. It is tried again at each check, and logged once. */
  #problem: string | undefined;

  /** What was read from the options' files, by option. */
  get secrets(): Given {
    const { values, settings } = this.#roster.config;
    return {
      [values.clients ? "clients" : "key"]: settings.keys.map(({ key }) => key),
      identity: settings.identity,
    };
  }

  /** The role's settings for new options, which the caller has to apply. */
  async configure(values: ServerValues, onExposed: OnExposed): Promise<ServerSettings> {
    return this.#adopt(await readRoster(values, onExposed, this.#roster?.state));
  }

  attach(role: ServerRole, log: Logger): ServerRole {
    [this.#role, this.#log] = [role, log];
    return role;
  }

  start(): void {
    const { state, entries } = this.#roster;
    // The default folder goes by the process's name, so an operator may not expect this server to have members.
    if (state?.exists)
      this.#log.info({ file: state.listPath, entries: entries.filter(isGranted).length }, "members loaded");
    this.#phase = "running";
    this.#schedule();
  }

  async close(): Promise<void> {
    this.#phase = "closed";
    clearTimeout(this.#timer);
    await Promise.race([this.#saveSightings(), sleep(SAVE_GRACE, undefined, { ref: false })]);
  }

  async invite(givenName: unknown, options: unknown): Promise<Invited> {
    const { name } = validate({ name: CLIENT_ENTRY.name }, { name: givenName }, String);
    if (name === undefined || !isObject(options))
      throw badConfig("an invitation takes a name, and an object of options");
    const {
      rules,
      valid,
      expires: lifetime = Infinity,
      ...terms
    } = parseTerms(structuredClone(options), String);
    return this.#runCommand(async () => {
      if (!this.#role.running)
        throw new TunnelError("SHUTTING_DOWN", "the server is stopping (ask its successor)");
      const invitation = generateKeyPair();
      const expires = Date.now() + lifetime;
      const validUntil = Math.min(Date.now() + valid, expires);
      const entry: OpenInvitation = {
        kind: "invitation",
        name,
        key: invitation.publicKey,
        rules,
        expires,
        validUntil,
      };
      let remotes = terms.remotes;
      await this.#update((roster) => {
        if (remotes.length === 0) remotes = lastRemotes(roster);
        if (remotes.length === 0)
          throw badConfig(
            "the token needs the address at which the new member reaches this server (give --remote HOST:PORT; it is remembered)",
          );
        return withInvitation(roster, entry, remotes);
      }, "with an identity");
      const serverKey = (this.#roster.settings.identity as KeyPair).publicKey;
      const token = formatToken({ serverKey, invitation, validUntil, remotes });
      wipe(invitation.privateKey);
      this.#log.info({ peer: name, identity: fingerprint(serverKey) }, "invitation made");
      return { ...this.#withActivity(this.#roster.describe(entry)), token, remotes: remotes.map(showRemote) };
    });
  }

  async revoke(name: string): Promise<Revoked> {
    return this.#runCommand(async () => {
      let revoked!: ListedKey;
      await this.#update((roster) => {
        const entry = findRevocable(roster, name);
        revoked = this.#withActivity(roster.describe(entry));
        return roster.entries.filter((other) => other !== entry);
      });
      // The role logs a member's going.
      if (revoked.kind === "invitation") this.#log.info({ peer: name }, "invitation revoked");
      const orphan = this.#roster.orphanedName;
      if (orphan === undefined) return revoked;
      const warning = `the config grants "${orphan}", which nobody may publish now, so it will not load again (remove --forward ${orphan}, or invite another with --allow-publish ${orphan})`;
      return { ...revoked, warning };
    });
  }

  /** Applies what another server on the same state has written, and so ends the streams of a member that it revoked. */
  async list(): Promise<ListedKey[]> {
    const { state } = this.#roster;
    await this.#rereadIfChanged();
    if (state?.exists) await this.#sightings.read(state.folder);
    const peers = this.#notePeers();
    return this.#roster.describeAll().map((facts) => this.#withActivity(facts, peers.get(facts.name)));
  }

  #findInvitation(key: Buffer): Invitation | undefined {
    const kind = this.#roster.find(key)?.kind;
    if (kind !== "invitation" && kind !== "spent") return undefined;
    return {
      kind: "invitation",
      enrol: (memberKey, origin) => this.#enrol(key, Buffer.from(memberKey), sourceOf(origin)),
    };
  }

  async #enrol(invitationKey: Buffer, memberKey: Buffer, from: string | undefined): Promise<Outcome> {
    // A token that is spent costs no turn and no disk, however often it comes.
    const verdict = judgeEnrolment(this.#roster, invitationKey, memberKey);
    const outcome = typeof verdict === "string" ? verdict : await this.#spend(verdict, memberKey, from);
    if (outcome === "spent") this.#reportReuse(invitationKey, from);
    return outcome;
  }

  async #spend(invitation: OpenInvitation, memberKey: Buffer, from: string | undefined): Promise<Outcome> {
    if (this.#waiting === MAX_WAITING) throw new Error("too many enrolments are waiting");
    const fields = { peer: invitation.name, from, fingerprint: fingerprint(memberKey) };
    let verdict: Outcome | OpenInvitation = invitation;
    this.#waiting++;
    try {
      await this.#role.change(() =>
        this.#update((roster) => {
          verdict = judgeEnrolment(roster, invitation.key, memberKey);
          return typeof verdict === "string" ? undefined : withEnrolment(roster, verdict, memberKey);
        }),
      );
    } catch (error) {
      this.#log.error(fields, `enrolment failed: ${inWords(error)}`);
      throw error;
    } finally {
      this.#waiting--;
    }
    if (typeof verdict === "string") return verdict;
    this.#sightings.note(fields.fingerprint, { time: new Date().toISOString(), address: from });
    this.#log.info(fields, "enrolled");
    return "enrolled";
  }

  /** Whoever comes second may be the one who was invited. It is logged once, since the token's holder can repeat it. */
  #reportReuse(invitationKey: Buffer, from: string | undefined): void {
    const spent = this.#roster.find(invitationKey);
    if (spent?.kind !== "spent" || this.#reused.has(spent)) return;
    this.#reused.add(spent);
    const member = this.#roster.find(spent.by);
    const peer = member?.kind === "member" ? member.name : undefined;
    this.#log.warn({ peer, from }, "enrolment refused: the token is spent (check who holds this membership)");
  }

  /** Writes what `revise` makes of the list as it is on disk, and applies it. */
  async #update(
    revise: (roster: Roster) => Entry[] | undefined,
    identity?: "with an identity",
  ): Promise<void> {
    const { state, config } = this.#roster;
    if (state === undefined)
      throw badConfig("the server has no folder for its members (start it with --state DIR)");
    // A first invitation that is refused must not leave a folder behind.
    if (!state.exists) revise(this.#roster);
    await state.update(
      (entries) => {
        const roster = entries === this.#roster.entries ? this.#roster : this.#roster.with(entries);
        return revise(roster)?.filter((entry) => isKept(entry, Date.now()));
      },
      identity !== undefined && config.settings.identity === undefined,
    );
    if (state.entries !== this.#roster.entries) await this.#apply(state.entries);
  }

  /** The list is read in a turn of its own, since earlier generations are not told what a turn that fails has applied. */
  #runCommand<Result>(command: () => Promise<Result>): Promise<Result> {
    this.#role.change(() => this.#reread()).catch(() => {});
    return this.#role.change(command);
  }

  async #rereadIfChanged(): Promise<void> {
    const { state, entries } = this.#roster;
    if (state !== undefined && (state.entries !== entries || (await state.looksChanged())))
      await this.#role.change(() => this.#reread());
  }

  /** Applies what another server, or an editor, has written. */
  async #reread(): Promise<void> {
    const { state, entries } = this.#roster;
    try {
      await state?.read();
      if (state && state.entries !== entries) await this.#apply(state.entries);
      this.#problem = undefined;
    } catch (error) {
      const problem = inWords(error);
      if (problem !== this.#problem) this.#log.error({}, `the members stay as they were: ${problem}`);
      this.#problem = problem;
    }
  }

  async #apply(entries: Entry[]): Promise<void> {
    await this.#role.reload(this.#adopt(this.#roster.with(entries)));
  }

  #adopt(roster: Roster): ServerSettings {
    this.#roster = roster;
    this.#schedule();
    return { ...roster.settings, findInvitation: (key) => this.#findInvitation(key) };
  }

  /** A server that has no state has no timer. */
  #schedule(delay = this.#roster.nextEnd - Date.now()): void {
    clearTimeout(this.#timer);
    if (this.#phase !== "running" || !this.#roster.state?.exists) return;
    const check = (): Promise<void> =>
      this.#check().then(
        () => this.#schedule(),
        // An earlier generation is refused its turn. The newest tells it of each change.
        () => this.#schedule(CHECK_INTERVAL),
      );
    this.#timer = setTimeout(check, Math.max(0, Math.min(delay, CHECK_INTERVAL))).unref();
  }

  async #check(): Promise<void> {
    if (Date.now() >= this.#roster.nextEnd) await this.#role.change(() => this.#expire());
    await this.#rereadIfChanged();
    if (performance.now() - this.#savedAt >= SAVE_INTERVAL) await this.#saveSightings();
  }

  /** The list on disk has each end in it, so this writes nothing, and works on a full disk. */
  async #expire(): Promise<void> {
    const { entries, settings } = this.#roster;
    this.#notePeers();
    await this.#apply(entries);
    const left = new Set(this.#roster.settings.keys.map(({ name }) => name));
    for (const { name } of settings.keys)
      if (!left.has(name)) this.#log.info({ peer: name }, "membership expired");
  }

  async #saveSightings(): Promise<void> {
    const { state } = this.#roster;
    this.#savedAt = performance.now();
    if (!state?.exists) return;
    this.#notePeers();
    if (!this.#sightings.unsaved) return;
    await this.#role
      .change(() => this.#sightings.save(state.folder, new Set(this.#roster.fingerprints.values())))
      .catch((error) => this.#log.debug({}, `the times of last contact are not saved: ${inWords(error)}`));
  }

  /** Gives the keys that this process has seen, by name. */
  #notePeers(): Map<string, Inspection["peers"][number]> {
    const peers = this.#role.inspect().peers.filter(({ lastSeen }) => lastSeen !== null);
    const { fingerprints } = this.#roster;
    for (const { name, lastSeen, addresses } of peers) {
      const key = fingerprints.get(name);
      if (key !== undefined)
        this.#sightings.note(key, { time: lastSeen as string, address: addresses.at(-1) });
    }
    return new Map(peers.map((peer) => [peer.name, peer]));
  }

  #withActivity(facts: KeyFacts, peer?: { links: number }): ListedKey {
    const seen = this.#sightings.get(facts.fingerprint);
    return {
      ...facts,
      links: peer?.links ?? 0,
      lastSeen: seen?.time ?? null,
      lastAddress: seen?.address ?? null,
    };
  }
}
