import { dirname, isAbsolute, join, normalize } from "node:path";
import { readBytes } from "@fsvi/bench/internal";
import { FileError } from "@fsvi/bench/node";
import { fromTfjs, OptionError, type TrainedNetwork } from "@fsvi/model";

interface ModelJson {
  modelTopology?: unknown;
  weightsManifest?: { paths?: unknown; weights?: unknown[] }[];
}

/** A saved TensorFlow.js Layers model, and the paths of all its files. */
export async function readTfjsModel(
  path: string,
): Promise<{ network: TrainedNetwork; files: string[] }> {
  const text = new TextDecoder().decode(await readBytes(path));
  let saved: ModelJson;
  try {
    saved = Object(JSON.parse(text)) as ModelJson;
  } catch (cause) {
    throw new FileError(`${path} is not the model.json of a TensorFlow.js model: it is not JSON.`, {
      cause,
    });
  }
  const { modelTopology, weightsManifest: groups } = saved;
  if (!modelTopology || !Array.isArray(groups)) {
    throw new FileError(
      `${path} is not the model.json of a TensorFlow.js model: it needs a modelTopology and a weightsManifest.`,
    );
  }
  const shards = groups
    .flatMap((group) => group?.paths)
    .map((name) => {
      if (typeof name === "string" && !isAbsolute(name) && !normalize(name).startsWith(".."))
        return join(dirname(path), name);
      throw new FileError(
        `${path} names the weight file ${JSON.stringify(name)}, which is not in its folder.`,
      );
    });
  const weightData = await Promise.all(shards.map(readBytes));
  try {
    const network = fromTfjs({
      modelTopology,
      weightSpecs: groups.flatMap((group) => group.weights),
      weightData,
    });
    return { network, files: [path, ...shards] };
  } catch (cause) {
    if (!(cause instanceof OptionError)) throw cause;
    // The message should name the user's file, and not the library function.
    const message = cause.message.replace(/^fromTfjs/, () => path);
    throw new OptionError(message, { cause });
  }
}
