#pragma once

#include "../runtime/decoder.h"

namespace fsvi {

// A window that slides over images of height x width x channels, and never leaves them.
struct Windows {
  explicit Windows(Decoder& in)
      : images(in.extent()),
        height(in.extent()),
        width(in.extent()),
        channels(in.extent()),
        sizeY(in.words.integer(1, height)),
        sizeX(in.words.integer(1, width)),
        strideY(in.extent()),
        strideX(in.extent()),
        rows((height - sizeY) / strideY + 1),
        columns((width - sizeX) / strideX + 1) {}

  Index imageSize() const { return height * width * channels; }
  Index positions() const { return rows * columns; }

  // Calls f(k, offset) for `count` windows from the `first`, counted across images.
  template <class F>
  FSVI_INLINE void forEach(Index first, Index count, F f) const {
    Index image = first / positions();
    Index y = first / columns % rows;
    Index x = first % columns;
    for (Index k = 0; k < count; ++k) {
      f(k, ((image * height + y * strideY) * width + x * strideX) * channels);
      if (++x < columns) continue;
      x = 0;
      if (++y < rows) continue;
      y = 0;
      ++image;
    }
  }

  Index images, height, width, channels, sizeY, sizeX, strideY, strideX, rows, columns;
};

}  // namespace fsvi
