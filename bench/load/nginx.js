import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { hostPort } from "../system/address.js";
import { Child } from "../system/child.js";
import { now } from "../system/wait.js";

const BODY = "x".repeat(100);

export function nginxServer(scope, listen, namespace) {
  const folder = scope.tempFolder();
  const tempPaths = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(
    (use) => `${use}_temp_path temp;`,
  );
  writeFileSync(
    join(folder, "nginx.conf"),
    `daemon off;
master_process off;
pid nginx.pid;
error_log stderr;
events { worker_connections 4096; }
http {
  access_log off;
  keepalive_requests 1000000000;
  ${tempPaths.join("\n  ")}
  server {
    listen ${hostPort(listen)} backlog=4096;
    location / { return 200 "${BODY}"; }
    location /status { stub_status; }
  }
}
`,
  );
  return new Child(scope, ["nginx", "-p", folder, "-c", "nginx.conf"], { namespace });
}

/** Reads nginx's own counters, not through the contender. */
export async function nginxStatus(address) {
  const response = await fetch(`http://${hostPort(address)}/status`, { signal: AbortSignal.timeout(5000) });
  const time = now();
  const [open, , , requests] = (await response.text()).match(/\d+/g).map(Number);
  return { time, requests, connections: open - 1 };
}
