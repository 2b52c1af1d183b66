import { existsSync, mkdirSync, readFileSync, rmdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { hostPort } from "../system/address.js";
import { run, versionOf, whatIsMissing } from "../system/commands.js";

// sshd will not start as root without this folder, and no option moves it.
const PRIVILEGE_SEPARATION_FOLDER = "/run/sshd";

function prepare(folder, scope) {
  for (const name of ["host", "user"]) {
    run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", join(folder, name)]);
  }
  writeFileSync(join(folder, "known_hosts"), `bench ${readFileSync(join(folder, "host.pub"))}`);
  if (process.getuid() === 0 && !existsSync(PRIVILEGE_SEPARATION_FOLDER)) {
    mkdirSync(PRIVILEGE_SEPARATION_FOLDER, { mode: 0o755 });
    scope.defer(() => rmdirSync(PRIVILEGE_SEPARATION_FOLDER));
  }
}

function server({ folder, listen, target }) {
  const file = join(folder, "sshd_config");
  writeFileSync(
    file,
    `ListenAddress ${hostPort(listen)}
HostKey ${join(folder, "host")}
AuthorizedKeysFile ${join(folder, "user.pub")}
AuthenticationMethods publickey
PermitOpen ${hostPort(target)}
MaxSessions 0
StrictModes no
PidFile none
LogLevel ERROR
`,
  );
  return ["sshd", "-D", "-e", "-f", file];
}

function client({ folder, listen, remote, target }) {
  const file = join(folder, "ssh_config");
  writeFileSync(
    file,
    `Port ${remote.port}
LocalForward ${hostPort(listen)} ${hostPort(target)}
ExitOnForwardFailure yes
IdentityFile ${join(folder, "user")}
IdentityAgent none
HostKeyAlias bench
UserKnownHostsFile ${join(folder, "known_hosts")}
BatchMode yes
`,
  );
  return ["ssh", "-N", "-F", file, remote.host];
}

export const ssh = {
  name: "ssh",
  whyNot: () => whatIsMissing({ ssh: "openssh-client", sshd: "openssh-server" }),
  version: () => versionOf(["ssh", "-V"]),
  prepare,
  server,
  client,
};
