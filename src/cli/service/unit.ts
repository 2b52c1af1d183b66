import type { RoleName } from "../../config/schema.js";

// The text of a systemd unit, and of its environment file. systemd.syntax(7) and systemd.service(5) have the quoting.

/** The first line of each file. One that lacks it is somebody else's. */
export const MARK = "# Written by tunnel service install, which replaces this file when it runs again.";

/** How long the process may take to exit once its drain is over, in seconds. */
const STOP_GRACE = 10;

export interface Unit {
  role: RoleName;
  name: string;
  start: string[];
  /** Without a control socket there is none, and a signal does the job. */
  reload: string[] | undefined;
  variables: Record<string, string>;
  /** The environment file, and the variables that belong in it. */
  secrets: { file: string; names: string[] };
  drainTimeout: number;
  /** Only for a unit of the machine. */
  system?: { user: string; state: string | undefined };
}

export function unitText({
  role,
  name,
  start,
  reload,
  variables,
  secrets,
  drainTimeout,
  system,
}: Unit): string {
  const lines = [
    MARK,
    "# Keep changes of your own apart, with systemctl edit.",
    "",
    "[Unit]",
    `Description=Encrypted TCP tunnel: ${name}`,
    system && "After=network.target",
    "# Never stop trying: an address to listen on, or a disk, may come late at boot.",
    "StartLimitIntervalSec=0",
    "",
    "[Service]",
    "Type=exec",
    `ExecStart=${commandLine(start)}`,
    `ExecReload=${reload ? commandLine(reload) : "kill -HUP $MAINPID"}`,
    ...Object.entries(variables).map(([variable, value]) => `Environment=${quote(`${variable}=${value}`)}`),
    secrets.names.length > 0 &&
      `# Secret, so kept apart: ${secrets.names.join(", ")}.\nEnvironmentFile=${secrets.file.replaceAll("%", "%%").replace(/[*?[\\]/g, "\\$&")}`,
    "Restart=on-failure",
    "RestartSec=2s",
    role === "server" &&
      "# Exit code 2 is a bad config, which another try does not mend.\nRestartPreventExitStatus=2",
    `TimeoutStopSec=${Math.ceil(drainTimeout / 1000) + STOP_GRACE}s`,
    "# The first process passes the signal on to the later ones of an upgrade.",
    "KillMode=mixed",
    "NoNewPrivileges=yes",
    ...(system ? systemLines(role, system) : []),
    "",
    "[Install]",
    `WantedBy=${system ? "multi-user" : "default"}.target`,
  ];
  return `${lines.filter((line) => typeof line === "string").join("\n")}\n`;
}

/** Homes and /tmp stay in sight, since the program, its files and its Unix sockets may lie there. */
function systemLines(role: RoleName, { user, state }: NonNullable<Unit["system"]>): string[] {
  return [
    "",
    `User=${user}`,
    "# For the control socket.",
    "RuntimeDirectory=%N",
    ...(role === "server" && state === undefined ? ["StateDirectory=%N", "StateDirectoryMode=0700"] : []),
    ...(user === "root"
      ? ["CapabilityBoundingSet=CAP_NET_BIND_SERVICE CAP_DAC_OVERRIDE"]
      : ["CapabilityBoundingSet=CAP_NET_BIND_SERVICE", "AmbientCapabilities=CAP_NET_BIND_SERVICE"]),
    // "full" makes /etc read-only too.
    `ProtectSystem=${state?.startsWith("/etc/") ? "yes" : "full"}`,
    ...["Clock", "ControlGroups", "Hostname", "KernelLogs", "KernelModules", "KernelTunables"].map(
      (what) => `Protect${what}=yes`,
    ),
    "LockPersonality=yes",
    "RestrictNamespaces=yes",
    "RestrictRealtime=yes",
    "RestrictSUIDSGID=yes",
    "RestrictAddressFamilies=AF_INET AF_INET6 AF_UNIX AF_NETLINK",
    "SystemCallArchitectures=native",
    "SystemCallFilter=@system-service",
    "# Node probes for calls that it can do without, so these must fail and not kill it.",
    "SystemCallErrorNumber=EPERM",
  ];
}

export function secretsText(secrets: Record<string, string>): string {
  const lines = Object.entries(secrets).map(
    ([name, value]) => `${name}="${value.replace(/["\\`$]/g, "\\$&")}"`,
  );
  return `${[MARK, ...lines].join("\n")}\n`;
}

/** systemd refuses some characters in a program's path, and expands `$` only in arguments. So env runs such a one. */
function commandLine(words: string[]): string {
  const runnable = /["'\\$\p{Cc}]/u.test(words[0] ?? "") ? ["/usr/bin/env", ...words] : words;
  return runnable.map((word) => quote(word.replaceAll("$", () => "$$"))).join(" ");
}

function quote(word: string): string {
  const escaped = word
    .replaceAll("%", "%%")
    .replace(/["\\]/g, "\\$&")
    .replace(/\p{Cc}/gu, (control) => `\\u${control.charCodeAt(0).toString(16).padStart(4, "0")}`);
  return /^[\w/.,:=@+-]+$/.test(word) ? word : `"${escaped}"`;
}
