/**
 * At its parent's word, starts `transfers` downloads and notes when bytes arrive, or as many uploads. With
 * `echoEveryMs`, it also times one-byte echoes on another connection. A connection that fails or ends is a crash,
 * which fails the trial.
 */
import { connect } from "node:net";
import { now, waitFor } from "../system/wait.js";
import { noteArrivals, pour, reportWith, settings, whenTold } from "./program.js";

const ECHO_PATIENCE_SECONDS = 20;
const ENDLESS = 1e12;

const { entry, transfers = 1, upload, echoEveryMs } = settings;
const arrivals = [];
const echoes = [];
const unanswered = [];
let schedule;

function open() {
  return connect({ ...entry, noDelay: true }).on("end", () => {
    throw new Error("a connection ended in mid-transfer");
  });
}

function startTransfer() {
  const socket = open();
  socket.write(upload ? "take\n" : `send ${ENDLESS}\n`);
  if (upload) pour(socket, ENDLESS);
  else noteArrivals(socket, arrivals);
}

/** Echoes leave on a schedule, not after the last reply, so slow spells get their share of samples. */
function startEchoes() {
  const socket = open().on("data", (data) => {
    for (const time of unanswered.splice(0, data.length)) echoes.push({ time, seconds: now() - time });
  });
  schedule = setInterval(() => {
    unanswered.push(now());
    socket.write(".");
  }, echoEveryMs);
}

whenTold("start", () => {
  for (let count = 0; count < transfers; count++) startTransfer();
  if (echoEveryMs) startEchoes();
});

reportWith(async () => {
  clearInterval(schedule);
  await waitFor("the last echo", () => unanswered.length === 0, ECHO_PATIENCE_SECONDS);
  return { arrivals, echoes };
});

console.log("ready");
