// Preloaded into a process, to kill it just ahead of one step of writing its state: the step that CRASH_AT counts.
const fs = require("node:fs");

let left = Number(process.env.CRASH_AT);

function crashBefore(owner, name) {
  const original = owner[name];
  owner[name] = function (...args) {
    if (--left === 0) process.kill(process.pid, "SIGKILL");
    return original.apply(this, args);
  };
}

const { open } = fs.promises;
fs.promises.open = async (path, flags, mode) => {
  const file = await open(path, flags, mode);
  if (flags === "wx") for (const name of ["writeFile", "sync"]) crashBefore(file, name);
  return file;
};
crashBefore(fs.promises, "rename");
crashBefore(fs.promises, "rm");
require("node:module").syncBuiltinESMExports();
