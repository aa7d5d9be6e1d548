import { type SettingValues, setting } from "millrace";

export const settings = {
  roomLimit: setting.integer("Sockets in one room, across the cluster; 0 is no limit", 1000),
  ipLimit: setting.integer("Sockets from one address, across the cluster; 0 is no limit", 200),
  messageRate: setting.integer("Frames a second from one socket; 0 is no limit", 100),
  apiKey: setting.optional(
    setting.text("The bearer key of the HTTP API, which is closed without one", "", {
      expects: "at least 16 characters",
      accepts: (key) => key.length >= 16,
      secret: true,
    }),
  ),
};

export type GatewaySettings = SettingValues<typeof settings>;
