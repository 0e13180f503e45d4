import type { Host } from "./host";

export const host: Host = {
  loadAddon() {
    throw new Error("The addon needs Node.");
  },
  findTensorFlow() {
    throw new Error('In a browser, hand it TensorFlow.js: setDevice("tensorflow", { tf }).');
  },
  // The js device is the expected one here, so choosing it needs no warning.
  readSetting: (name) => (name === "FSVI_DEVICE" ? "js" : undefined),
  cores: () => 1,
  memoryBytes: () => Infinity,
  warn: (message) => console.warn(message),
};
