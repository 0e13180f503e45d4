/**
 * Tables, data sets, splits, metrics and protocols. It scores any method and knows none.
 *
 * @packageDocumentation
 */
export { type Dataset, datasets, type RemoteFile } from "./datasets/catalog";
export * from "./images/catalog";
export * from "./images/idx";
export * from "./images/shifts";
export { type ClassScores, classScores, expectedCalibrationError } from "./metrics/classification";
export * from "./metrics/fidelity";
export * from "./metrics/joint";
export * from "./metrics/posterior";
export { crps, type RegressionScores, regressionScores } from "./metrics/regression";
export { type CalibrationPoint, type Estimate, estimate, formatEstimate } from "./metrics/summary";
export * from "./protocols/compare";
export * from "./protocols/splits";
export * from "./protocols/trial";
export * from "./sequences/run";
export * from "./sequences/sequence";
export * from "./tables/csv";
export * from "./tables/encoder";
export * from "./tables/layout";
export { selectRows, type Table } from "./tables/table";
