import { checkBareNames, checkOwnership, policyOf } from "../access/grants.js";
import type { OnExposed } from "../config/secrets.js";
import { rightsOf, type ServerValues, serverSettings } from "../config/settings.js";
import { fingerprint } from "../crypto/key.js";
import { badConfig } from "../errors.js";
import type { KeySettings, ServerSettings } from "../server/settings.js";
import {
  type Entry,
  endOf,
  isGranted,
  isKept,
  type Member,
  type OpenInvitation,
  type SpentInvitation,
  showTime,
} from "./list.js";
import { type Rules, showRules } from "./rules.js";
import { State } from "./state.js";
import type { ListedKey } from "./types.js";

/** What a key is, without what it has been doing. */
export type KeyFacts = Omit<ListedKey, "links" | "lastSeen" | "lastAddress">;

/** What the options give, without the list. */
export interface Config {
  values: ServerValues;
  settings: ServerSettings;
}

const fingerprints = new WeakMap<Buffer, string>();

/** Reads the options' files and the state, and checks them against each other. It writes nothing. */
export async function readRoster(
  values: ServerValues,
  onExposed: OnExposed,
  state: State | undefined = values.state === undefined ? undefined : new State(values.state),
): Promise<Roster> {
  await state?.read(onExposed);
  const settings = await serverSettings(values, onExposed, publishedBy(state?.entries ?? []));
  const roster = new Roster({ values, settings }, state, state?.entries ?? []);
  const { identity, keys } = roster.settings;
  if (identity === undefined && state?.entries.some(isGranted)) {
    throw badConfig(
      `${state.listPath} lists members, and the server's identity is missing (restore ${state.identityPath}, or give it as --identity)`,
    );
  }
  if (identity === undefined && keys.some(({ member }) => member))
    throw badConfig(
      'a "publicKey" needs the server to have --identity FILE (make one with: tunnel keygen --identity FILE)',
    );
  return roster;
}

/** Everyone whom a server knows at one moment: the config's keys, and the list's members and invitations. */
export class Roster {
  readonly config: Config;
  readonly state: State | undefined;
  readonly entries: Entry[];
  /** For the server role. */
  readonly settings: ServerSettings;
  /** The next moment at which a member or an invitation ends. */
  readonly nextEnd: number;
  readonly #byKey = new Map<string, Member | OpenInvitation | SpentInvitation>();
  readonly #publishable: Set<string>;

  /** Throws if the list and the config claim the same name, key, site or service. */
  constructor(config: Config, state: State | undefined, entries: Entry[]) {
    const { values, settings } = config;
    const now = Date.now();
    const live = entries.filter((entry) => now < endOf(entry));
    this.config = config;
    this.state = state;
    this.entries = entries;
    this.nextEnd = live.reduce((soonest, entry) => Math.min(soonest, endOf(entry)), Infinity);
    for (const entry of live) if ("key" in entry) this.#byKey.set(entry.key.toString("hex"), entry);
    const granted = live.filter(isGranted);
    const offered = [values, ...settings.keys.map(({ policy }) => policy)].flatMap((own) => [
      ...own.allowPublish,
    ]);
    this.#publishable = new Set([...offered, ...publishedBy(entries)]);

    const rights = new Map<Rules, Pick<KeySettings, "policy" | "maxRate">>();
    const keyOf = ({ name, key, rules }: Member | OpenInvitation): KeySettings => {
      const own = rights.get(rules) ?? this.#rightsOf(rules);
      // `checkOwnership` tells keys apart by their policies, so one that may offer a name is never shared.
      if (own.policy.allowSite.size + own.policy.allowPublish.size === 0) rights.set(rules, own);
      return { name, key, member: true, ...own };
    };
    const members = granted.filter(({ kind }) => kind === "member").map(keyOf);
    const invited = granted.filter(({ kind }) => kind === "invitation").map(keyOf);
    this.settings = {
      ...settings,
      keys: [...settings.keys, ...members],
      identity: settings.identity ?? state?.identity,
      perClient: settings.perClient || members.length > 0,
    };
    this.#checkConfigKeys(granted);
    checkOwnership([...this.settings.keys, ...invited], values);
  }

  /** The same config, with another list or at a later moment. */
  with(entries: Entry[]): Roster {
    return new Roster(this.config, this.state, entries);
  }

  find(publicKey: Buffer): Member | OpenInvitation | SpentInvitation | undefined {
    const entry = this.#byKey.get(publicKey.toString("hex"));
    return entry && Date.now() < endOf(entry) ? entry : undefined;
  }

  /** Whether the key is the server's own, or is in the config or the list in any part. */
  knows(publicKey: Buffer): boolean {
    const own = this.settings.identity?.publicKey.equals(publicKey) ?? false;
    return (
      own ||
      this.find(publicKey) !== undefined ||
      this.config.settings.keys.some(({ key }) => key.equals(publicKey))
    );
  }

  /** Throws unless each bare name of the rules stands for something now. */
  checkNames({ policy }: Rules): void {
    if (policy) checkBareNames(policy, this.config.values, (name) => this.#publishable.has(name));
  }

  /** A name that the config grants and nobody may publish any more, which the next start or reload would refuse. */
  get orphanedName(): string | undefined {
    const granted = this.config.settings.keys.flatMap(({ policy }) => [...policy.services]);
    const own = policyOf(this.config.values, this.config.values).services;
    return [...own, ...granted].find((name) => !this.#publishable.has(name));
  }

  /** Each key's name and fingerprint. */
  get fingerprints(): Map<string, string> {
    const keys = [...this.entries.filter(isGranted), ...this.config.settings.keys];
    return new Map(keys.map(({ name, key }) => [name, fingerprintOf(key)]));
  }

  describeAll(): KeyFacts[] {
    const { values, settings } = this.config;
    const now = Date.now();
    const configured = settings.keys.map(({ name, key, member, maxRate }, index): KeyFacts => {
      const policy = values.clients ? values.clients[index]?.policy : values;
      return {
        name,
        kind: member ? "member" : "shared key",
        source: "config",
        fingerprint: fingerprintOf(key),
        ...this.#describeRules({ policy, maxRate: maxRate ?? Infinity }),
        validUntil: null,
        expires: null,
        expired: false,
      };
    });
    const listed = this.entries.filter(isGranted).filter((entry) => isKept(entry, now));
    return [...listed.map((entry) => this.describe(entry)), ...configured];
  }

  describe(entry: Member | OpenInvitation): KeyFacts {
    return {
      name: entry.name,
      kind: entry.kind,
      source: "state",
      fingerprint: fingerprintOf(entry.key),
      ...this.#describeRules(entry.rules),
      validUntil: showTime(entry.kind === "invitation" ? entry.validUntil : undefined),
      expires: showTime(entry.expires),
      expired: Date.now() >= entry.expires,
    };
  }

  #describeRules({ policy, maxRate }: Omit<Rules, "written">): Pick<KeyFacts, "rules" | "ownRules"> {
    const { values } = this.config;
    const grants = policy ?? { ...values, allowSite: [], allowPublish: [] };
    return {
      rules: showRules(grants, maxRate ?? values.maxRate),
      ownRules: policy !== undefined && policy !== values,
    };
  }

  /** A bare name whose target or publisher has since gone grants nothing, and stops nothing. */
  #rightsOf(rules: Rules): Pick<KeySettings, "policy" | "maxRate"> {
    const { policy, maxRate } = rightsOf(rules, this.config.values);
    const services = new Set([...policy.services].filter((name) => this.#publishable.has(name)));
    return { policy: { ...policy, services }, maxRate };
  }

  #checkConfigKeys(granted: (Member | OpenInvitation)[]): void {
    const names = new Set(granted.map(({ name }) => name));
    for (const { name, key, member } of this.config.settings.keys) {
      const clash = names.has(name) ? "name" : member && this.find(key) && "public key";
      if (clash)
        throw badConfig(
          `the client "${name}" has the ${clash} of an entry in ${this.state?.listPath} (remove one of them)`,
        );
    }
    const own = this.settings.identity?.publicKey;
    const twin = own && this.settings.keys.find(({ key }) => key.equals(own));
    if (twin)
      throw badConfig(
        `"${twin.name}" has the server's own public key (each side needs an identity of its own)`,
      );
  }
}

function publishedBy(entries: Entry[]): string[] {
  return entries.filter(isGranted).flatMap(({ rules }) => rules.policy?.allowPublish ?? []);
}

function fingerprintOf(key: Buffer): string {
  const known = fingerprints.get(key) ?? fingerprint(key);
  fingerprints.set(key, known);
  return known;
}
