import {
  authenticate,
  fromBackend,
  fromJwt,
  limitConnections,
  type Middleware,
  requireUser,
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
  const limit = limitConnections({
    name: "user",
    limit: values.userLimit,
    by: ({ user }) => user?.id,
  });
  return (app) => {
    const known = limit(app);
    const unknown = anonymous ? app : requireUser()(app);
    // Each kind goes through only what concerns it, since an idle socket keeps all that it passed.
    return authenticate(...sources)((scope, receive, send) =>
      (scope.type === "websocket" && scope.user ? known : unknown)(scope, receive, send),
    );
  };
}
