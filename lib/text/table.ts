import { printable } from './printable.ts';

export interface Column<Row> {
  title: string;
  cell: (row: Row) => string | number;
  alignRight?: boolean;
}

/** Aligned lines, the header first. Every cell is treated as untrusted. */
export function formatTable<Row>(columns: Column<Row>[], rows: Row[]): string[] {
  const lines = [
    columns.map((column) => column.title),
    ...rows.map((row) => columns.map((column) => printable(String(column.cell(row))))),
  ];
  const widths = columns.map((_, at) => lines.reduce((width, cells) => Math.max(width, cells[at]?.length ?? 0), 0));
  const pad = (cell: string, at: number) =>
    columns[at]?.alignRight ? cell.padStart(widths[at] ?? 0) : cell.padEnd(widths[at] ?? 0);
  return lines.map((cells) => cells.map(pad).join('  ').trimEnd());
}
