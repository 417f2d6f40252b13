/** The few protocol buffers that we exchange, by their field numbers and without generated code. */
import { BinaryReader, BinaryWriter, WireType } from '@bufbuild/protobuf/wire';

export const NOT_PROTOBUF_MESSAGE = 'its reply is not a protocol buffer';

/** Builds a message. A field whose value is undefined is left out. */
export class ProtobufWriter {
  private readonly writer = new BinaryWriter();

  text(field: number, value: string | undefined): this {
    if (value !== undefined) {
      this.writer.tag(field, WireType.LengthDelimited).string(value);
    }
    return this;
  }

  /** For int32, int64, bool and enum fields. */
  integer(field: number, value: number): this {
    this.writer.tag(field, WireType.Varint).int64(value);
    return this;
  }

  fixed64(field: number, value: bigint): this {
    this.writer.tag(field, WireType.Bit64).fixed64(value);
    return this;
  }

  double(field: number, value: number): this {
    this.writer.tag(field, WireType.Bit64).double(value);
    return this;
  }

  message(field: number, fill: (inner: this) => unknown): this {
    this.writer.tag(field, WireType.LengthDelimited).fork();
    fill(this);
    this.writer.join();
    return this;
  }

  repeated<T>(field: number, items: Iterable<T>, fill: (inner: this, item: T) => unknown): this {
    for (const item of items) {
      this.message(field, (inner) => fill(inner, item));
    }
    return this;
  }

  finish(): Uint8Array {
    return this.writer.finish();
  }
}

type FieldValue = Uint8Array | number | undefined;

/** A parsed message. Whatever is malformed, or is not of the type asked for, throws. */
export class ProtobufReader {
  private readonly fields: [field: number, value: FieldValue][] = [];

  constructor(bytes: Uint8Array) {
    const reader = new BinaryReader(bytes);
    try {
      while (reader.pos < reader.len) {
        const [field, type] = reader.tag();
        this.fields.push([field, readValue(reader, field, type)]);
      }
    } catch (error) {
      throw new Error(NOT_PROTOBUF_MESSAGE, { cause: error });
    }
  }

  /** As in proto3, an absent number is 0. */
  integer(field: number): number {
    const values = this.valuesOf(field);
    if (!values.every((value) => typeof value === 'number')) {
      throw new Error(NOT_PROTOBUF_MESSAGE);
    }
    return values.at(-1) ?? 0;
  }

  text(field: number): string {
    return new TextDecoder('utf-8', { ignoreBOM: true }).decode(this.chunksOf(field).at(-1));
  }

  /** The parts of a message that comes more than once are merged. */
  message(field: number): ProtobufReader | undefined {
    const parts = this.chunksOf(field);
    return parts.length > 0 ? new ProtobufReader(Buffer.concat(parts)) : undefined;
  }

  private chunksOf(field: number): Uint8Array[] {
    const values = this.valuesOf(field);
    if (!values.every((value) => value instanceof Uint8Array)) {
      throw new Error(NOT_PROTOBUF_MESSAGE);
    }
    return values;
  }

  private valuesOf(field: number): unknown[] {
    return this.fields.filter(([number]) => number === field).map(([, value]) => value);
  }
}

function readValue(reader: BinaryReader, field: number, type: WireType): FieldValue {
  if (type === WireType.LengthDelimited) {
    return reader.bytes();
  }
  if (type === WireType.Varint) {
    return Number(reader.int64());
  }
  reader.skip(type, field);
  return undefined;
}
