// A list of whole numbers: how many they are, and then each, all as varints.
import type { ByteReader } from './byte-reader.js';
import type { ByteWriter } from './byte-writer.js';

export function writeNumbers(writer: ByteWriter, numbers: readonly number[]): void {
  writer.varint(numbers.length);
  for (const number of numbers) writer.varint(number);
}

export function readNumbers(reader: ByteReader): number[] {
  const numbers: number[] = [];
  for (let count = reader.varint(); count > 0; count--) numbers.push(reader.varint());
  return numbers;
}
