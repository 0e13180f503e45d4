import type { Host } from "./host";

export const host: Host = {
  loadAddon() {
    throw new Error("The addon needs Node.");
  },
  // The js device is the expected one here, so choosing it needs no warning.
  setting: (name) => (name === "FSVI_DEVICE" ? "js" : undefined),
  cores: () => 1,
  memoryBytes: () => Infinity,
  warn: (message) => console.warn(message),
};
