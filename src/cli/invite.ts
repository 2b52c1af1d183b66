import type { Invited } from "../api/types.js";
import { anchor } from "../config/file.js";
import { flagOf, INVITATION } from "../config/schema.js";
import type { Given } from "../config/validate.js";
import { parseTerms } from "../members/rules.js";
import { complain, Exit } from "./exit.js";
import { rulesInWords, timeInWords } from "./members.js";
import { print } from "./output.js";
import { askTunnel, chooseTunnel, findTunnels, type RunningTunnel } from "./tunnels.js";

const NUMBERED = /^server-\d+$/;

/** `tunnel invite NAME`. Only the token goes to standard output. */
export async function invite(flags: Given, name: string): Promise<number> {
  const given = Object.fromEntries(Object.entries(flags).filter(([option]) => option in INVITATION));
  parseTerms(given, flagOf);
  // The server's working folder is not this one.
  const options = anchor(given, process.cwd());
  const server = await chooseTunnel(flags, "server");
  const invited = await askTunnel<Invited>(server, { command: "invite", name, options });
  try {
    await print(`${invited.token}\n`);
  } catch (error) {
    // A token that nobody has would only hold the name.
    await askTunnel(server, { command: "revoke", name });
    throw error;
  }
  const { remotes, validUntil, expires } = invited;
  complain(`invited ${invited.name}, to reach this server at ${remotes.join(" or ")}`);
  complain(`it may use: ${rulesInWords(invited)}`);
  complain(`its membership ${expires ? `ends at ${timeInWords(expires)}` : "lasts until it is revoked"}`);
  complain(
    `the token is a secret, and works once, until ${timeInWords(validUntil)}; on that machine, run: tunnel join TOKEN`,
  );
  if (await mayLoseName(server)) {
    complain(
      `warning: without --state, the members go with the name ${server.name}, which depends on the order of starting (start this server with --name ${server.name} from now on, and give the others names too)`,
    );
  }
  return Exit.clean;
}

/** Servers with no name of their own are called server, server-2 and so on, as they start. */
async function mayLoseName({ name }: RunningTunnel): Promise<boolean> {
  if (name !== "server") return NUMBERED.test(name);
  return (await findTunnels({})).some((other) => NUMBERED.test(other.name));
}
