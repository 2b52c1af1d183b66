import { isIP } from "node:net";
import { getProxyForUrl } from "proxy-from-env";
import { formatAddress } from "../net/address.js";
import type { Endpoint } from "../protocol/endpoint.js";

/** The variable that names the proxy for a web server, unless there is none or NO_PROXY exempts the server. */
export function proxyVariable({ host, port }: Endpoint, secure: boolean): string | undefined {
  const scheme = secure ? "https" : "http";
  // As in curl, a domain in NO_PROXY covers the names under it, which the library leaves to a leading dot.
  const names = isIP(host) ? [host] : host.split(".").map((_, at, labels) => labels.slice(at).join("."));
  const isExempt = (name: string): boolean => {
    const url = `${scheme}://${formatAddress({ host: name, port })}`;
    return URL.canParse(url) && getProxyForUrl(url) === "";
  };
  if (names.some(isExempt)) return undefined;
  // The library's own answer would not do: it takes a bare HOST:PORT in HTTPS_PROXY for a proxy that speaks TLS.
  return [`${scheme}_proxy`, "all_proxy"]
    .flatMap((name) => [name, name.toUpperCase()])
    .find((name) => process.env[name]);
}
