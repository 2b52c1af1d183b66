/**
 * Downloads from the target and notes when bytes arrive. With `echo`, it also times one-byte echoes
 * on a second connection. A connection that fails or ends is a crash, which fails the trial.
 */
import { connect } from "node:net";
import { now, waitFor } from "../system/wait.js";
import { reportWith, settings } from "./program.js";

const ECHO_EVERY_MS = 25;
const ECHO_PATIENCE_SECONDS = 10;
const DOWNLOAD_BYTES = 1e12;

const arrivals = [];
const echoes = [];
const unanswered = [];

function open() {
  return connect({ ...settings.entry, noDelay: true }).on("end", () => {
    throw new Error("a connection ended in mid-transfer");
  });
}

function startDownload() {
  const socket = open().on("data", (data) => arrivals.push({ time: now(), bytes: data.length }));
  socket.once("data", () => console.log("downloading"));
  socket.write(`send ${DOWNLOAD_BYTES}\n`);
}

/** Echoes leave on a schedule, not after the last reply, so slow spells get their share of samples. */
function startEchoes() {
  const socket = open().on("data", (data) => {
    for (const time of unanswered.splice(0, data.length)) echoes.push({ time, seconds: now() - time });
  });
  return setInterval(() => {
    unanswered.push(now());
    socket.write(".");
  }, ECHO_EVERY_MS);
}

startDownload();
const schedule = settings.echo ? startEchoes() : undefined;

reportWith(async () => {
  clearInterval(schedule);
  await waitFor("the last echo", () => unanswered.length === 0, ECHO_PATIENCE_SECONDS);
  return { arrivals, echoes };
});
