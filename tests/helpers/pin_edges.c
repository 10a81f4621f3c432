/* Runs firmware in simavr, and prints the cycle of each change of one pin, like B1.
 * Usage: pin_edges FIRMWARE MCU HZ PIN SECONDS */
#include <simavr/avr_ioport.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>
#include <stdio.h>
#include <stdlib.h>

static void on_change(avr_irq_t *pin, uint32_t level, void *avr) {
    if (level != pin->value) printf("edge %llu %u\n", (unsigned long long)((avr_t *)avr)->cycle, level);
}

int main(int argc, char **argv) {
    static elf_firmware_t firmware;
    if (argc != 6 || elf_read_firmware(argv[1], &firmware)) return 1;
    avr_t *avr = avr_make_mcu_by_name(argv[2]);
    avr_init(avr);
    firmware.frequency = atol(argv[3]);
    avr_load_firmware(avr, &firmware);
    avr_irq_t *pin = avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ(*argv[4]), atoi(argv[4] + 1));
    avr_irq_register_notify(pin, on_change, avr);
    for (avr_cycle_count_t end = atof(argv[5]) * firmware.frequency; avr->cycle < end;)
        if (avr_run(avr) != cpu_Running) return 1;
    return 0;
}
