import { setTimeout as delay } from "node:timers/promises";

const PATIENCE_SECONDS = 15;

export const sleep = (seconds) => delay(seconds * 1000);

/** Seconds on a monotonic clock that all processes of one machine share. */
export const now = () => Number(process.hrtime.bigint()) / 1e9;

export async function waitFor(what, isReady, seconds = PATIENCE_SECONDS) {
  const deadline = now() + seconds;
  while (!(await isReady())) {
    if (now() > deadline) throw new Error(`waited ${seconds} s for ${what}`);
    await sleep(0.02);
  }
}

export function within(what, promise, seconds = PATIENCE_SECONDS) {
  let timer;
  const expiry = new Promise((_, reject) => {
    timer = setTimeout(() => reject(new Error(`waited ${seconds} s for ${what}`)), seconds * 1000);
  });
  return Promise.race([promise, expiry]).finally(() => clearTimeout(timer));
}
