id: crtpulse_energy_detector
label: CRT Energy Detector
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
-   id: false_alarm_rate
    label: False Alarms a Second
    category: Advanced
    dtype: raw
    default: None
    hide: part

inputs:
-   domain: stream
    dtype: ${ type }

outputs:
-   domain: message
    id: activity

templates:
    imports: import gr_crtpulse
    make: |-
        gr_crtpulse.EnergyDetector(
            ${plan},
            ${sample_rate},
            format='${type.code}',
            false_alarm_rate=${false_alarm_rate},
            exit_on_error=__name__ == '__main__',
        )

documentation: |-
    Tells busy slots from idle ones, for sources that share one slot grid. It filters to the plan's channel, measures the noise, and finds the grid in the signal.

    Plan: a CRT Plan block, or the path of a plan file in quotes.
    False Alarms a Second: idle slots that noise may make busy. None: one slot in a thousand.

    activity: PDUs of one byte a slot, 1 for busy. Connect it to a CRT Identifier. To see it, add a PDU to Tagged Stream of bytes. rx_time and overflow tags on the input are passed on as UTC and gaps.

file_format: 1
