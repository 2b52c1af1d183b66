import { version } from "../version.js";
import type { Commands, NamedCommand } from "./command-spec.js";
import { Exit } from "./exit.js";
import { flagGroups, VERBOSE, wrapsHelp } from "./flags.js";
import { groupedCommands } from "./help-groups.js";

const DESCRIPTION = [
  "A client takes connections on local ports and carries them, encrypted, to a server, which passes them on to " +
    "their targets. When the link between the two breaks, the client dials again and the connections go on. " +
    "An application gets exactly the bytes that were sent, or a reset.",
  "The two sides either share a key, or each has an identity of its own: tunnel invite on the server makes " +
    "a token, and tunnel join on the client spends it.",
];

const ENVIRONMENT = {
  TUNNEL_KEY: "The shared key itself. --key-file wins over it.",
  "TUNNEL_*":
    "Each option of a role but --name, --profile and --background, as TUNNEL_CONNECT_TIMEOUT for " +
    "--connect-timeout; --state has TUNNEL_STATE_DIR. Commas separate a list. A flag wins over a variable, " +
    "and a variable over the config file.",
  "HTTPS_PROXY, HTTP_PROXY, ALL_PROXY, NO_PROXY": "The proxy for ws:// and wss:// remotes, without --via.",
  XDG_CONFIG_HOME: "What stands for ~/.config below.",
  XDG_RUNTIME_DIR: "Where control sockets are kept.",
};

const FILES = {
  "~/.config/tunnel/key": "The shared key, if no other is named. The first start makes it.",
  "~/.config/tunnel/profiles/NAME.json": "The config file of --profile NAME.",
  "~/.config/tunnel/state/NAME/": "A server's identity and members, without --state.",
};

const EXIT_STATUS = {
  [Exit.clean]: "Success, or a stop that was asked for.",
  [Exit.failure]: "A failure at run time.",
  [Exit.usage]: "Bad usage, or a bad config.",
  [Exit.badName]: "From ping: the name does not resolve.",
  [Exit.unreachable]: "From ping: the server cannot be reached.",
  [Exit.noAnswer]: "From ping: the handshake got no answer.",
  [Exit.ownFailure]: "With -- COMMAND, whose own status is passed on otherwise: the tunnel failed.",
  [Exit.cannotRun]: "With -- COMMAND: it cannot be run.",
  [Exit.notFound]: "With -- COMMAND: it was not found.",
};

/** tunnel(1), in roff with the man macros. */
export function manPage(all: Commands): string {
  const groups = groupedCommands(all);
  return [
    `.TH TUNNEL 1 "" "tunnel ${version()}" "User Commands"`,
    // No hyphenation and no justification, either of which would change how a flag looks.
    ".nh",
    ".ad l",
    ".SH NAME",
    "tunnel \\- an encrypted TCP tunnel whose connections outlive the link",
    ".SH SYNOPSIS",
    "\\fBtunnel\\fR \\fICOMMAND\\fR [\\fIoptions\\fR]",
    ".SH DESCRIPTION",
    DESCRIPTION.map(roff).join("\n.PP\n"),
    ...groups.flatMap(([heading, commands]) => [
      `.SH ${heading.toUpperCase()}`,
      ...commands.flatMap(section),
    ]),
    ".SH ENVIRONMENT",
    ...definitions(Object.entries(ENVIRONMENT)),
    ".SH FILES",
    ...definitions(Object.entries(FILES)),
    ".SH EXIT STATUS",
    ...definitions(Object.entries(EXIT_STATUS)),
    ".SH SEE ALSO",
    roff("The manual: README.md and docs/ in the package, which npm puts in $(npm root -g)/sealed-tunnel."),
    "",
  ].join("\n");
}

function section([name, spec]: NamedCommand): string[] {
  const { summary, operands = {}, runsCommand, common, wraps, examples } = spec;
  const groups = flagGroups(name, spec).filter(([heading]) => heading !== undefined);
  const syntax = [
    groups.length > 0 && "[options]",
    ...Object.keys(operands),
    runsCommand && "[-- COMMAND...]",
  ];
  return [
    `.SS ${roff(["tunnel", name, ...syntax].filter(Boolean).join(" "))}`,
    roff(`${summary.charAt(0).toUpperCase()}${summary.slice(1)}.${wraps ? ` ${wrapsHelp(wraps)}` : ""}`),
    ".PP\n.RS\n.nf",
    ...examples.map((example) => roff(`tunnel ${example}`)),
    ".fi\n.RE",
    ...definitions(Object.entries(operands)),
    ...groups.flatMap(([heading, flags], index) => [
      ...(common ? [`.PP\n\\fI${heading}\\fR`] : []),
      ...definitions(
        [...flags, ...(common && index === 0 ? [VERBOSE] : [])].map(({ syntax, help }) => [syntax, help]),
      ),
    ]),
  ];
}

function definitions(entries: [term: string, meaning: string][]): string[] {
  return entries.map(([term, meaning]) => `.TP\n\\fB${roff(term)}\\fR\n${roff(meaning)}`);
}

/** Left alone, these would be requests or typographic marks, and an example could not be pasted. */
const ESCAPES: Record<string, string> = {
  "\\": "\\e",
  "-": "\\-",
  "'": "\\(aq",
  '"': "\\(dq",
  "~": "\\(ti",
  "`": "\\(ga",
};

function roff(text: string): string {
  return text.replace(/[\\\-'"~`]/g, (mark) => ESCAPES[mark] as string).replace(/^\./, "\\&.");
}
