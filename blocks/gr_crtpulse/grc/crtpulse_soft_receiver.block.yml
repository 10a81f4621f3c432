id: crtpulse_soft_receiver
label: CRT Soft Receiver
category: '[crtpulse]'
flags: [python]

parameters:
-   id: type
    label: Input Type
    dtype: enum
    default: complex
    options: [complex, float, sc16, sc8]
    option_labels: [Complex, Real, Complex int16, Complex int8]
    option_attributes:
        code: [cf32, f32, cs16, cs8]
    hide: part
-   id: plan
    label: Plan
    dtype: raw
    default: plan
-   id: sample_rate
    label: Sample Rate
    dtype: real
    default: samp_rate
-   id: name
    label: Receiver Name
    dtype: string
    default: rx
-   id: pulses
    label: Report Every Pulse
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: ${ 'none' if pulses else 'part' }
-   id: remove_clutter
    label: Remove Clutter
    category: Advanced
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: ${ 'none' if remove_clutter else 'part' }
-   id: integrate_s
    label: Integrate (s)
    category: Advanced
    dtype: raw
    default: None
    hide: ${ 'none' if integrate_s else 'part' }
-   id: frequency_hz
    label: Centre Frequency (Hz)
    category: Advanced
    dtype: raw
    default: None
    hide: part
-   id: false_alarm_rate
    label: False Alarms a Second
    category: Advanced
    dtype: raw
    default: None
    hide: part
-   id: trace
    label: Trace File
    category: Advanced
    dtype: file_save
    default: ''
    hide: ${ 'none' if trace else 'part' }

inputs:
-   domain: stream
    dtype: ${ type }

outputs:
-   domain: message
    id: events
    optional: true
-   domain: message
    id: measurements
    optional: true

templates:
    imports: import gr_crtpulse
    make: |-
        gr_crtpulse.SoftReceiver(
            ${plan},
            ${sample_rate},
            format='${type.code}',
            name=${name},
            pulses=${pulses},
            false_alarm_rate=${false_alarm_rate},
            remove_clutter=${remove_clutter},
            trace=${trace},
            integrate_s=${integrate_s},
            frequency_hz=${frequency_hz},
            exit_on_error=__name__ == '__main__',
        )

documentation: |-
    Identifies and times weak, free-running sources: samples in, events out. It needs no threshold and no common slot grid.

    Plan: a CRT Plan block, or the path of a plan file in quotes.
    Remove Clutter: learn still echoes, and leave them out of period events.
    Integrate: add pulses in phase for this long, to find moving echoes. Complex samples need the Centre Frequency too.
    False Alarms a Second: false starts in noise. None: the library's default.
    Trace File: why each source was found, dropped or ended is added to this file, a JSON object a line.

    events: PMT dictionaries of type started, period, stopped, pulse, gap, health and end. rx_time and overflow tags on the input give UTC and gap events.
    measurements: PMT dictionaries of type pulse_gains, response and, with Integrate, doppler_map. Arrays are uniform vectors. They are made only if this port is connected.

file_format: 1
