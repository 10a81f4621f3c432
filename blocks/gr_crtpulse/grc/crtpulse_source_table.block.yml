id: crtpulse_source_table
label: CRT Source Table
category: '[crtpulse]'
flags: [python]

parameters:
-   id: plan
    label: Plan
    dtype: raw
    default: plan
-   id: label
    label: Label
    dtype: string
    default: Sources
-   id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    hide: part

inputs:
-   domain: message
    id: events

templates:
    imports: import gr_crtpulse
    make: |-
        gr_crtpulse.SourceTable(
            ${plan},
            ${label},
            exit_on_error=__name__ == '__main__',
        )
        self._${id}_win = self.${id}.widget
        ${gui_hint() % ('self._%s_win' % id)}

documentation: |-
    A QT GUI table of who is on, since when, and with what SNR and clock error.

    Plan: a CRT Plan block, or the path of a plan file in quotes.

    events: from one CRT Soft Receiver or CRT Identifier.

file_format: 1
