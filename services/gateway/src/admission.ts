import {
  authenticate,
  fromBackend,
  fromJwt,
  limitConnections,
  type Middleware,
  requireUser,
  stack,
} from "millrace";
import type { GatewaySettings } from "./settings.js";

/** Finds a socket's user, keeps the anonymous out unless they are welcome, and limits each user. */
export function admission(values: GatewaySettings): Middleware {
  const { jwtSecret: secret, jwksUrl, jwtIssuer: issuer, jwtAudience: audience, authUrl } = values;
  const sources = [
    ...(secret || jwksUrl ? [fromJwt({ secret, jwksUrl, issuer, audience })] : []),
    ...(authUrl ? [fromBackend({ url: authUrl })] : []),
  ];
  const anonymous = values.anonymous ?? sources.length === 0;
  return stack(
    authenticate(...sources),
    ...(anonymous ? [] : [requireUser()]),
    limitConnections({ name: "user", limit: values.userLimit, by: ({ user }) => user?.id }),
  );
}
