import { readdirSync, readFileSync } from "node:fs";

const TICKS_PER_SECOND = 100; // USER_HZ, the unit of times in /proc

/** The text of a file about a process, or nothing if the process has just ended. */
function readProc(pid, file) {
  try {
    return readFileSync(`/proc/${pid}/${file}`, "utf8");
  } catch {
    return "";
  }
}

function readStat(pid) {
  const text = readProc(pid, "stat");
  const fields = text.slice(text.lastIndexOf(")") + 2).split(" ");
  return { pid, parent: Number(fields[1]), ticks: Number(fields[11]) + Number(fields[12]) };
}

/** A process and its descendants: sshd does its work in a child. */
export function family(pid) {
  const everyone = readdirSync("/proc").map(Number).filter(Number.isInteger).map(readStat);
  const members = everyone.filter((stat) => stat.pid === pid);
  for (const member of members) members.push(...everyone.filter((stat) => stat.parent === member.pid));
  return members;
}

/** User and system time so far. */
export function cpuSeconds(pid) {
  return family(pid).reduce((total, { ticks }) => total + ticks, 0) / TICKS_PER_SECOND;
}

export function residentKiB(pid) {
  const of = (member) => Number(readProc(member.pid, "status").match(/^VmRSS:\s+(\d+)/m)?.[1] ?? 0);
  return family(pid).reduce((total, member) => total + of(member), 0);
}
