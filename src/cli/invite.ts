import type { Invited } from "../api/types.js";
import { anchor } from "../config/file.js";
import { flagOf, INVITATION } from "../config/schema.js";
import type { Given } from "../config/validate.js";
import { parseTerms } from "../members/rules.js";
import { complain, Exit } from "./exit.js";
import { rulesInWords, timeInWords } from "./members.js";
import { print } from "./output.js";
import { askTunnel, chooseTunnel } from "./tunnels.js";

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
  if (/^server-\d+$/.test(server.name)) {
    complain(
      `warning: without --state, the members go with the name ${server.name}, which depends on the order of starting (start this server with --name ${server.name} from now on)`,
    );
  }
  return Exit.clean;
}
