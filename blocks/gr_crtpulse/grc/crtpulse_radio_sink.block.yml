id: crtpulse_radio_sink
label: CRT Radio Sink
category: '[crtpulse]'
flags: [python, throttle]

parameters:
-   id: radio
    label: Radio
    dtype: string
    default: hackrf
-   id: frequency_hz
    label: Centre, Hz
    dtype: real
    default: frequency
-   id: sample_rate
    label: Sample Rate
    dtype: real
    default: samp_rate
-   id: gain_db
    label: Gain, dB
    dtype: raw
    default: None
-   id: antenna
    label: Antenna
    dtype: string
    default: ''
    hide: part
-   id: ppm
    label: Crystal Error, ppm
    dtype: real
    default: '0'
    hide: part

inputs:
-   domain: stream
    dtype: complex

templates:
    imports: import gr_crtpulse
    make: |-
        gr_crtpulse.RadioSink(
            ${radio},
            ${frequency_hz},
            ${sample_rate},
            gain_db=${gain_db},
            antenna=${antenna},
            ppm=${ppm},
            exit_on_error=__name__ == '__main__',
        )
    callbacks:
    - set_frequency(${frequency_hz})
    - set_gain(${gain_db})

documentation: |-
    Transmits on a SoapySDR radio or a USRP, set up as 'crtpulse transmit' does it. Transmit only into a cable, or in a band where you are permitted to.

    Radio: hackrf, lime, pluto, soapy:driver=NAME or uhd:type=b200, with any device arguments as in hackrf:serial=1234.
    Gain: None is the least. A HackRF turns its amplifier on above 47 dB.
    Antenna: leave it empty for the driver's choice.

file_format: 1
