import { existsSync, rmSync } from "node:fs";
import { dirname, join as joinPath, relative } from "node:path";
import { isatty } from "node:tty";
import { createClient, enrol } from "../api/create.js";
import type { ClientOptions, Enrolled } from "../api/types.js";
import { readEnvironment } from "../config/environment.js";
import { anchor, readConfigFile } from "../config/file.js";
import { CLIENT, flagOf } from "../config/schema.js";
import { type Given, validate } from "../config/validate.js";
import { fingerprint } from "../crypto/key.js";
import { sodiumReady } from "../crypto/sodium.js";
import { inWords, systemCode } from "../errors.js";
import { createFile, makeFolder } from "../members/durable.js";
import { parseToken, type Token } from "../members/token.js";
import type { Targets } from "../protocol/streams/targets.js";
import { JOIN_OPTIONS } from "./common-flags.js";
import { complain, Exit } from "./exit.js";
import { printLines } from "./output.js";
import { onlyClientProfile, profileNames, profilePath } from "./profiles.js";
import { targetLines } from "./targets.js";

const MAX_INPUT_LENGTH = 64 * 1024;

interface Profile {
  name: string;
  /** Its client's options, if it is saved already. */
  saved?: Given;
}

/** `tunnel join TOKEN`. The profile is saved last, so that a join which fails leaves none that does not work. */
export async function join({ profile: asked, ...flags }: Given, words: string[]): Promise<number> {
  validate(JOIN_OPTIONS, flags, flagOf);
  await sodiumReady();
  const text = words.length === 0 || words.join() === "-" ? await readToken() : words.join(" ");
  const token = parseToken(text);
  // The file is named for the invitation, so the same token finds the same identity, and no other token does.
  const folder = joinPath(profilePath("any", process.env), "..", "..", "identities");
  const identity = joinPath(folder, fingerprint(token.invitation.publicKey));
  const { saved } = await chooseProfile(asked as string | undefined, identity, token);
  const own = anchor(flags, process.cwd()) as Given;
  const sources: Given = { via: "environment", ...saved, ...readEnvironment("client", process.env), ...own };
  const way = Object.fromEntries(Object.entries(sources).filter(([name]) => name in JOIN_OPTIONS));

  const wasThere = existsSync(identity);
  const enrolled = await enrol(text, { ...way, identity }).catch((error) => {
    if (systemCode(error) === "TOKEN_SPENT" && !wasThere) rmSync(identity, { force: true });
    throw error;
  });
  // Another join may have taken the name meanwhile.
  const profile = await chooseProfile(asked as string | undefined, identity, token);
  const path = profilePath(profile.name, process.env);
  if (profile.saved === undefined) saveProfile(path, enrolled, own);
  else if (Object.entries(own).some(([name, value]) => String(value) !== String(profile.saved?.[name])))
    complain(`warning: the profile stays as it was, without these flags (edit ${path} to change it)`);

  await printLines([`joined, with the profile ${profile.name} (${path})`, ""]);
  const targets = await askTargets({ ...way, ...enrolled });
  const isOnly = (await onlyClientProfile(process.env).catch(() => undefined)) === profile.name;
  const command = `tunnel client ${isOnly ? "" : `--profile ${profile.name} `}${flagsToTry(targets)}`;
  await printLines([...(targets ? [...targetLines(targets), ""] : []), `try: ${command}`]);
  return Exit.clean;
}

/** A person pastes, and should not have to end the input. So a terminal is read up to a whole token or an empty line. */
async function readToken(): Promise<string> {
  const typed = isatty(0);
  if (typed) complain("paste the token, and press Enter");
  let text = "";
  for await (const piece of process.stdin.setEncoding(typed ? "utf8" : "latin1")) {
    // A token is ASCII, so without its zero bytes UTF-16 reads the same.
    text += (piece as string).replaceAll("\0", "");
    if (text.length > MAX_INPUT_LENGTH || (typed && (piece.trim() === "" || isWhole(text)))) break;
  }
  return text;
}

function isWhole(text: string): boolean {
  try {
    return Boolean(parseToken(text));
  } catch {
    return false;
  }
}

/** The profile that has this identity, or else a name that is free. */
async function chooseProfile(asked: string | undefined, identity: string, token: Token): Promise<Profile> {
  for (const name of asked === undefined ? profileNames(process.env) : [asked]) {
    const file = await readConfigFile(profilePath(name, process.env)).catch(() => undefined);
    if (file?.options.client.identity === identity) return { name, saved: file.options.client };
  }
  const isTaken = (name: string): boolean => existsSync(profilePath(name, process.env));
  if (asked !== undefined) {
    if (!isTaken(asked)) return { name: asked };
    throw new Error(
      `the profile ${profilePath(asked, process.env)} is not this token's, and is never overwritten (choose another with --profile, or delete it)`,
    );
  }
  const { host } = CLIENT.remote.parse(token.remotes[0] as string);
  const stem =
    host
      .replace(/[^\w.-]+/g, "-")
      .replace(/^\W+/, "")
      .slice(0, 32) || "tunnel";
  let name = stem;
  for (let number = 2; isTaken(name); number++) name = `${stem}-${number}`;
  return { name };
}

function saveProfile(path: string, enrolled: Enrolled, own: Given): void {
  const client = { ...enrolled, identity: relative(dirname(path), enrolled.identity), ...own };
  let problem = "it was made meanwhile";
  try {
    makeFolder(dirname(path));
    if (createFile(path, `${JSON.stringify({ client }, null, 2)}\n`)) return;
  } catch (error) {
    problem = inWords(error);
  }
  throw new Error(
    `the server has accepted this machine, but the profile ${path} cannot be saved: ${problem} (run this again, with the same token)`,
  );
}

/** The join has worked by now, whatever comes of this. */
async function askTargets(options: Given): Promise<Targets | undefined> {
  const client = await createClient(options as ClientOptions);
  try {
    return await client.targets();
  } catch (error) {
    complain(`warning: cannot list what this machine may reach: ${inWords(error)}`);
    return undefined;
  } finally {
    await client.close({ timeoutMs: 0 });
  }
}

function flagsToTry(targets: Targets | undefined): string {
  const [first] = targets?.targets ?? [];
  if (first) return `--listen 10000${first.kind === "udp" ? "/udp" : ""}${first.name && `=${first.name}`}`;
  if (targets?.proxy) return "--socks 1080";
  if (targets?.sites[0]) return `--site ${targets.sites[0].replace("*", "www")}=localhost:8080`;
  if (targets?.publish[0]) return `--publish ${targets.publish[0]}=localhost:8080`;
  return targets?.reverse ? "--reverse PORT=localhost:8080" : "--listen PORT=TARGET";
}
