/**
 * A target that sends N bytes when a connection opens with "send N\n", notes what arrives after "take\n", and
 * otherwise echoes.
 */
import { createServer } from "node:net";
import { noteArrivals, pour, reportWith, settings } from "./program.js";

const arrivals = [];

createServer({ noDelay: true }, (socket) => {
  socket.on("error", () => socket.destroy());
  socket.once("data", (first) => {
    const order = first.toString("latin1").match(/^(?:take|send (\d+))\n/);
    if (order) return order[1] ? pour(socket, Number(order[1])) : noteArrivals(socket, arrivals);
    socket.write(first);
    socket.pipe(socket);
  });
}).listen({ ...settings.listen, backlog: 4096 });

reportWith(() => ({ arrivals }));
