package opswatch.agent.v2;

import java.nio.ByteBuffer;
import java.util.Arrays;

/** Rewrites a StackMapTable (JVM specification, section 4.7.4) for code that has moved. */
final class StackMaps {
  // The kinds of frame. Each runs up to the next.
  private static final int SAME = 0, ONE_ITEM = 64, RESERVED = 128, ONE_ITEM_EXTENDED = 247, SAME_EXTENDED = 251, FULL = 255;
  private static final int OBJECT = 7, UNINITIALIZED = 8;

  private final ByteBuffer in;
  private final ByteBuffer out;
  private final int distance;

  private StackMaps(byte[] table, int distance) {
    in = ByteBuffer.wrap(table);
    // The first frame may need its longer form.
    out = ByteBuffer.allocate(table.length + 2);
    this.distance = distance;
  }

  static byte[] shift(byte[] table, int distance) {
    StackMaps maps = new StackMaps(table, distance);
    int frames = maps.copyShort(0);
    // Each frame's position counts from the one before.
    for (int frame = 0; frame < frames; frame++) maps.copyFrame(frame == 0 ? distance : 0);
    return Arrays.copyOf(maps.out.array(), maps.out.position());
  }

  private void copyFrame(int added) {
    int kind = in.get() & 0xff;
    if (kind < RESERVED) {
      boolean hasItem = kind >= ONE_ITEM;
      if (added == 0) out.put((byte) kind);
      else out.put((byte) (hasItem ? ONE_ITEM_EXTENDED : SAME_EXTENDED)).putChar((char) (kind - (hasItem ? ONE_ITEM : SAME) + added));
      copyTypes(hasItem ? 1 : 0);
      return;
    }
    out.put((byte) kind);
    copyShort(added);
    if (kind == FULL) {
      copyTypes(copyShort(0)); // local variables
      copyTypes(copyShort(0)); // stack
    } else {
      copyTypes(kind == ONE_ITEM_EXTENDED ? 1 : Math.max(0, kind - SAME_EXTENDED));
    }
  }

  private void copyTypes(int count) {
    for (; count > 0; count--) {
      byte tag = in.get();
      out.put(tag);
      if (tag == OBJECT) copyShort(0);
      // It names the position of its `new`.
      if (tag == UNINITIALIZED) copyShort(distance);
    }
  }

  private int copyShort(int added) {
    int value = in.getChar() + added;
    out.putChar((char) value);
    return value;
  }
}
