id: variable_crtpulse_plan
label: CRT Plan
category: '[crtpulse]'
flags: [show_id, python]

parameters:
-   id: p
    label: Prime p
    dtype: int
    default: '7'
-   id: q
    label: Pulses a Period q
    dtype: int
    default: '99'
-   id: slot_s
    label: Slot (s)
    dtype: real
    default: '100e-6'
-   id: pulse_s
    label: Pulse (s)
    dtype: real
    default: '50e-6'
-   id: offset_hz
    label: Carrier Offset (Hz)
    dtype: real
    default: '0'
-   id: tolerance_hz
    label: Tolerance (Hz)
    dtype: raw
    default: None
-   id: clock_tolerance_ppm
    label: Clock Tolerance (ppm)
    dtype: real
    default: '120'
    hide: ${ 'part' if clock_tolerance_ppm == 120 else 'none' }
-   id: sweep_hz
    label: Sweep (Hz)
    dtype: real
    default: '0'
    hide: ${ 'none' if sweep_hz else 'part' }
-   id: signs
    label: Signs
    dtype: bool
    default: 'False'
    hide: ${ 'none' if signs else 'part' }

value: ${ dict(p=p, q=q, slot_s=slot_s, pulse_s=pulse_s, offset_hz=offset_hz, tolerance_hz=tolerance_hz, clock_tolerance_ppm=clock_tolerance_ppm, sweep_hz=sweep_hz, signs=signs) }

asserts:
- ${ p > 1 and all(map(p.__mod__, range(2, int(p ** 0.5) + 1))) }
- ${ q > 0 and q % p != 0 }
- ${ 0 < pulse_s <= slot_s }
- ${ 0 <= clock_tolerance_ppm <= 30000 }
- ${ sweep_hz >= 0 }

templates:
    var_make: |-
        self.${id} = ${id} = dict(p=${p}, q=${q}, slot_s=${slot_s}, pulse_s=${pulse_s}, offset_hz=${offset_hz}, tolerance_hz=${tolerance_hz}, clock_tolerance_ppm=${clock_tolerance_ppm}, sweep_hz=${sweep_hz}, signs=${signs})

documentation: |-
    What transmitters and receivers agree on. Put this block's ID in the Plan field of the other blocks. 'crtpulse plan' chooses the values from your needs.

    Prime p: the sources are 1 to p-1.
    Pulses a Period q: not a multiple of p. A period is p*q slots. 2*p**2 + 1 is the usual choice.
    Pulse: its width at half amplitude. Half a slot is the usual choice.
    Carrier Offset: from the centre of the band. For real samples, the tone.
    Tolerance: how far off a transmitter's carrier may be. None: anywhere in the band.
    Clock Tolerance: how far off its slot rate may be, from its clock or its motion. 120 suits crystals.
    Sweep: how far the carrier rises within each pulse. It sharpens times to about 1/sweep.
    Signs: each pulse has a fixed sign, on a carrier that runs on. That lets sound be followed through a room.

file_format: 1
