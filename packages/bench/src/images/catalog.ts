import type { Tensor } from "@fsvi/tensor-core";
import type { RemoteFile } from "../datasets/catalog";
import catalog from "./catalog.json";

/** Labelled images, ready to fit or score. */
export interface ImageData {
  /** n × height × width × channels, in float32. */
  readonly x: Tensor;
  /** The class of each. */
  readonly y: number[];
  /** Always classification. */
  readonly task: "classification";
}

/** A public set of images, as gzipped idx files. Their hashes are of the uncompressed bytes. */
export interface ImageDataset {
  /** Its name, as on the command line. */
  readonly name: string;
  /** How many training images it has, or without any, how many test images. */
  readonly rows: number;
  /** One line on what it is. */
  readonly summary: string;
  /** Who collected it. */
  readonly credit: string;
  /** The name of the image set that usually serves as its out-of-distribution data. */
  readonly unfamiliar: string;
  /** The files to train on, if it has any. */
  readonly train?: Readonly<Record<"images" | "labels", RemoteFile>>;
  /** The files to test on. */
  readonly test: Readonly<Record<"images" | "labels", RemoteFile>>;
}

/** The image sets that can be loaded by name. */
export const imageDatasets: readonly ImageDataset[] = catalog;
