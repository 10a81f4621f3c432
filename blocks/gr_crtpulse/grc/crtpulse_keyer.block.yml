id: crtpulse_keyer
label: CRT Pulse Keyer
category: '[crtpulse]'
flags: [python]

parameters:
-   id: type
    label: Output Type
    dtype: enum
    default: complex
    options: [complex, float]
    option_labels: [Complex, Real]
    hide: part
-   id: plan
    label: Plan
    dtype: raw
    default: plan
-   id: source
    label: Source
    dtype: int
    default: '1'
-   id: sample_rate
    label: Sample Rate
    dtype: real
    default: samp_rate
-   id: amplitude
    label: Amplitude
    dtype: real
    default: '0.5'
-   id: runs
    label: Runs
    dtype: raw
    default: '[(0, None)]'
-   id: finish
    label: End After Runs
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: ${ 'none' if finish else 'part' }

inputs:
-   domain: message
    id: key
    optional: true

outputs:
-   domain: stream
    dtype: ${ type }

asserts:
- ${ source > 0 }
- ${ amplitude > 0 }

templates:
    imports: import gr_crtpulse
    make: |-
        gr_crtpulse.Keyer(
            ${plan},
            ${source},
            ${sample_rate},
            amplitude=${amplitude},
            real=${type == 'float'},
            runs=${runs},
            finish=${finish},
            exit_on_error=__name__ == '__main__',
        )

documentation: |-
    Keys one source's pulses on its CRT schedule. A run always finishes its period, and a silent period follows it.

    Plan: a CRT Plan block, or the path of a plan file in quotes.
    Source: 1 to p-1.
    Runs: a list of (earliest start in seconds, whole periods). None periods: until a message stops it. With [] the keyer is silent until a message starts it.
    End After Runs: end the stream once the last run and its silent period are over.

    key: send the symbol start or stop, true or false, or 1 or 0, alone or as the value of a pair. A QT GUI Toggle Button fits.

file_format: 1
