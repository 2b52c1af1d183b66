import { isSea } from "node:sea";
import { isDeepStrictEqual } from "node:util";
import { serveAdmin } from "../admin/endpoint.js";
import type { Table, Values } from "../config/option.js";
import type { SHARED } from "../config/schema.js";
import type { OnExposed } from "../config/secrets.js";
import { type Given, isObject } from "../config/validate.js";
import { loadAddon } from "../crypto/addon.js";
import { type Backend, loadCipher } from "../crypto/backend.js";
import type { Cipher } from "../crypto/cipher.js";
import { badConfig, inWords, systemCode, TunnelError } from "../errors.js";
import { createLogger } from "../log/logger.js";
import type { Address } from "../net/address.js";
import type { Listener } from "../net/listen.js";
import { blocks } from "../protocol/memory/blocks.js";
import { describeListener } from "../role/describe.js";
import type { Role } from "../role/role.js";
import type { SharedSettings } from "../role/settings.js";
import type { CloseOptions, Logger, ReloadResult } from "../role/types.js";
import type { BoundAddress, Tunnel } from "./types.js";

/** The command's own option: a function that is given the role before it starts, for upgrades. */
export const ON_ROLE: unique symbol = Symbol("onRole");

/** In milliseconds. */
const TRIM_INTERVAL = 4000;
// The blocks belong to the process, so one timer serves every role, and outlasts them.
setInterval(() => blocks.trim(), TRIM_INTERVAL).unref();

/** What differs between starting a server and starting a client. */
export interface Recipe<RoleValues, Settings extends SharedSettings, Made extends Role<Settings>> {
  table: Table;
  values(given: Given): RoleValues;
  lacks(values: RoleValues, starting: boolean): string | undefined;
  settings(values: RoleValues, onExposed: OnExposed): Promise<Settings>;
  /** What was read from files, by the option to name if a reload finds it changed. */
  secrets(settings: Settings): Given;
  role(settings: Settings, cipher: Cipher, log: Logger): Made;
}

/** Validates options, starts a role and its admin endpoint, and wraps them in the public interface. */
export async function launch<
  RoleValues extends Values<typeof SHARED>,
  Settings extends SharedSettings,
  Made extends Role<Settings>,
>(recipe: Recipe<RoleValues, Settings, Made>, options: unknown): Promise<[Tunnel<unknown>, Made]> {
  const read = (given: unknown, starting: boolean): RoleValues => {
    if (!isObject(given)) throw badConfig("the options must be an object");
    const values = recipe.values({ ...given, logger: undefined });
    const lack = recipe.lacks(values, starting);
    if (lack !== undefined) throw badConfig(lack);
    return values;
  };
  const initial = read(options, true);
  const own = (options as { logger?: Logger }).logger
    ? undefined
    : createLogger(initial.logLevel ?? "silent", initial.logFormat);
  const log = own ?? (options as { logger: Logger }).logger;
  const cipher = await requireCipher(initial.backend);
  // The add-on is optional in the package, but the single file carries it, so there its absence is news.
  if (isSea() && initial.backend === "auto" && cipher.name === "wasm") {
    log.warn(
      { reason: loadAddon().failure },
      "the native add-on does not load, so the slower wasm back end is in use",
    );
  }
  const first = await settingsOf(recipe, initial, log);
  const role = recipe.role(first, cipher, log);
  (options as { [ON_ROLE]?: (role: Made) => void })[ON_ROLE]?.(role);

  let admin: Listener | undefined;
  try {
    admin =
      initial.admin &&
      (await serveAdmin(initial.admin, role, log).catch((error: unknown) => {
        if ((initial as Given).skipTakenPorts && systemCode(error) === "ADDRESS_IN_USE") return undefined;
        throw error;
      }));
    await role.start();
  } catch (error) {
    admin?.close();
    await role.close({ timeoutMs: 0 });
    throw error;
  }
  if (admin) log.info(describeListener(admin.address), "admin endpoint open");

  let current: Given[] = [initial, recipe.secrets(first)];
  async function reload(given: unknown): Promise<ReloadResult> {
    const values = read(typeof given === "function" ? await given() : given, false);
    const needsRestart = differences(values, initial).filter((name) => recipe.table[name]?.restart);
    for (const name of needsRestart) (values as Given)[name] = (initial as Given)[name];
    const settings = await settingsOf(recipe, values, log);
    await role.reload(settings);
    if (own) own.level = values.logLevel ?? "silent";
    if (needsRestart.length > 0)
      log.warn({ options: needsRestart }, "these options change only with a restart or an upgrade");
    const before = current;
    current = [values, recipe.secrets(settings)];
    const changed = new Set(current.flatMap((now, index) => differences(now, before[index] as Given)));
    return { changed: [...changed], needsRestart };
  }

  const tunnel = Object.assign(role.events, {
    adminAddress: admin && boundAddress(admin.address),
    status: () => role.status(),
    inspect: () => role.inspect(),
    listStreams: (limit: number) => role.listStreams(limit),
    reload(given: unknown): Promise<never> {
      const done = role.change(() => reload(given));
      done.then(
        () => (role.lastReload = { ok: true, time: new Date().toISOString() }),
        (error: unknown) =>
          (role.lastReload = { ok: false, time: new Date().toISOString(), error: inWords(error) }),
      );
      return done.then((result) => (typeof given === "function" ? result : undefined) as never);
    },
    async close(closeOptions?: CloseOptions): Promise<void> {
      await role.close(closeOptions);
      admin?.close();
    },
  });
  return [tunnel, role];
}

function differences(a: Given, b: Given): string[] {
  return Object.keys({ ...a, ...b }).filter((name) => !isDeepStrictEqual(a[name], b[name]));
}

export function boundAddress(address: Address): BoundAddress {
  return "path" in address
    ? { host: "", port: 0, path: address.path }
    : { host: address.host, port: address.port };
}

export async function requireCipher(backend: Backend): Promise<Cipher> {
  const cipher = await loadCipher(backend);
  if (cipher !== undefined) return cipher;
  const advice = isSea()
    ? `: ${loadAddon().failure} (use --backend wasm)`
    : " (install it, or use --backend wasm)";
  throw new TunnelError("UNSUPPORTED", `the add-on sodium-native does not load${advice}`);
}

/** One warning for all exposed files, since a list of clients can name thousands. */
async function settingsOf<RoleValues, Settings>(
  recipe: { settings(values: RoleValues, onExposed: OnExposed): Promise<Settings> },
  values: RoleValues,
  log: Logger,
): Promise<Settings> {
  const exposed: string[] = [];
  const settings = await recipe.settings(values, (path) => exposed.push(path));
  if (exposed.length > 0) {
    log.warn(
      { file: exposed[0], files: exposed.length },
      "other users can read a secret file (run chmod 600 on it)",
    );
  }
  return settings;
}
