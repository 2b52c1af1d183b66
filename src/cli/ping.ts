import { requireCipher } from "../api/launch.js";
import { ping } from "../client/ping.js";
import { clientLacks, clientSettings, clientValues } from "../config/settings.js";
import type { Given } from "../config/validate.js";
import { badConfig, type ErrorCode } from "../errors.js";
import { formatAddress } from "../net/address.js";
import { complain, Exit } from "./exit.js";
import { print } from "./output.js";
import { gather } from "./sources.js";

const EXIT_CODES: Partial<Record<ErrorCode, number>> = {
  NAME_NOT_FOUND: Exit.badName,
  CONNECTION_REFUSED: Exit.unreachable,
  HOST_UNREACHABLE: Exit.unreachable,
  NETWORK_UNREACHABLE: Exit.unreachable,
  TIMED_OUT: Exit.unreachable,
  NO_ANSWER: Exit.noAnswer,
};

/** `tunnel ping`: one handshake with each remote. The first remote that fails gives the exit code. */
export async function pingRemotes(flags: Given): Promise<number> {
  const values = clientValues((await gather("client", flags, process.env)).options);
  const lack = clientLacks(values);
  if (lack !== undefined) throw badConfig(lack);
  const cipher = await requireCipher(values.backend);
  const settings = await clientSettings({ ...values, socksAuthFile: undefined }, () => {});

  let exitCode: number = Exit.clean;
  for (const remote of settings.remote) {
    const result = await ping(remote, settings, cipher);
    if (typeof result === "number") {
      await print(`${formatAddress(remote)}: ok, round trip ${result.toFixed(1)} ms\n`);
    } else {
      complain(`${formatAddress(remote)}: ${result.message}`);
      exitCode ||= EXIT_CODES[result.code] ?? Exit.failure;
    }
  }
  return exitCode;
}
