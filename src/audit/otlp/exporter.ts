import { setTimeout as delay } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import type { LiveConfig } from '../../config/live.js';
import { CollectorExport, type OtlpExporterOptions } from './collector-export.js';
import type { OtlpExportStatus } from './status.js';

const LAST_BATCH_MS = 1500;

/** Keeps the log flowing to the collector of the config in force. With none, it does nothing. */
export class OtlpExporter {
  private shipment: CollectorExport | undefined;

  constructor(private readonly services: OtlpExporterOptions & { readonly config: LiveConfig }) {}

  get status(): OtlpExportStatus | undefined {
    return this.shipment?.status;
  }

  /** Ships now. If that takes longer than `patienceMs`, it goes on unwatched. */
  async flush(patienceMs: number): Promise<void> {
    if (this.shipment) {
      await Promise.race([this.shipment.flush(), delay(patienceMs, undefined, { ref: false })]);
    }
  }

  /** What does not get away now does after the next start. */
  async close(): Promise<void> {
    if (!this.shipment?.isFailing) {
      await this.flush(LAST_BATCH_MS);
    }
    this.shipment?.stop();
  }

  /** Starts, stops or redirects the export, as the config in force says. */
  follow(): void {
    const { otlp } = this.services.config.current.audit;
    if (!isDeepStrictEqual(otlp, this.shipment?.otlp)) {
      this.shipment?.stop();
      this.shipment = otlp && new CollectorExport(otlp, this.services);
    }
  }
}
