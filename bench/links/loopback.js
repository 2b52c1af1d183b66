/**
 * A link has a `near` side for the load and the client, and a `far` side for the server and the target.
 * `reach(address)` gives the address that the near side dials to get to one on the far side.
 */
export const loopback = {
  near: { host: "127.0.0.1" },
  far: { host: "127.0.0.1" },
  reach: async (address) => address,
};
