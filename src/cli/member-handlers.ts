import type { InviteOptions, TunnelServer } from "../api/types.js";
import type { Handlers } from "../control/server.js";

/** What a running server does for `tunnel invite`, `members` and `revoke`. The library checks every argument. */
export function memberHandlers(server: TunnelServer): Handlers {
  return {
    invite: ({ name, options }) => server.invite(name as string, options as InviteOptions),
    members: async () => ({ members: await server.members() }),
    revoke: ({ name }) => server.revoke(name as string),
  };
}
