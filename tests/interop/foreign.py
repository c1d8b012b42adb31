"""Tiny models in Kaldi's and HTK's text formats, whose every number a test can know."""

import numpy as np

DIMS = 39
KALDI_TREE = """ContextDependency 3 1 ToPdf TE 1 4 ( NULL SE -1 [ 0 ] { CE 0 CE 1 }
SE 0 [ 1 3 ] { CE 2 SE 2 [ 2 ] { CE 3 CE 4 } } CE 5 )
EndContextDependency """
KALDI_TRANSITIONS = """<TransitionModel> <Topology>
<TopologyEntry> <ForPhones> 2 3 </ForPhones>
<State> 0 <PdfClass> 0 <Transition> 0 0.75 <Transition> 1 0.25 </State> <State> 1 </State> </TopologyEntry>
<TopologyEntry> <ForPhones> 1 </ForPhones>
<State> 0 <PdfClass> 0 <Transition> 0 0.5 <Transition> 1 0.5 </State>
<State> 1 <PdfClass> 1 <Transition> 0 0.3 <Transition> 1 0.3 <Transition> 2 0.4 </State>
<State> 2 </State> </TopologyEntry> </Topology>
<Triples> 6  1 0 0  1 1 1  2 0 2  2 0 3  2 0 4  3 0 5 </Triples>
<LogProbs> [ 0 {} ] </LogProbs> </TransitionModel>
"""
KALDI_PROBABILITIES = [0.6, 0.4, 0.1, 0.7, 0.2, 0.5, 0.5, 0.8, 0.2, 0.9, 0.1, 0.3, 0.7]


def gaussians(count, dims=DIMS):
    rng = np.random.default_rng(count)
    return rng.normal(size=(count, dims)), rng.uniform(0.5, 2, (count, dims))


def numbers(values):
    return " ".join(f"{value:.7g}" for value in values)


def write_kaldi(recipe, dims=DIMS, conf="--use-energy=false # as in every recipe\n"):
    """Six pdfs of two Gaussians each, with weights 0.25 and 0.75."""
    folder, (means, variances) = recipe / "exp" / "tri", gaussians(12, dims)
    folder.mkdir(parents=True)
    (recipe / "conf").mkdir()
    (recipe / "conf" / "mfcc.conf").write_text(conf)
    text = (
        KALDI_TRANSITIONS.format(numbers(np.log(KALDI_PROBABILITIES))) + f"<DIMENSION> {dims} <NUMPDFS> 6\n"
    )
    for pair in zip((means / variances).reshape(6, 2, -1), (1 / variances).reshape(6, 2, -1), strict=True):
        scaled, inverses = ("\n".join(map(numbers, rows)) for rows in pair)
        text += "<DiagGMM> <WEIGHTS> [ 0.25 0.75 ]\n"
        text += f"<MEANS_INVVARS> [\n{scaled} ]\n<INV_VARS> [\n{inverses} ]\n</DiagGMM>\n"
    (folder / "final.mdl").write_text(text)
    (folder / "tree").write_text(KALDI_TREE)
    (folder / "phones.txt").write_text("<eps> 0\nsil 1\na 2\nb 3\n#0 4\n")
    return folder


HTK_TREES = """QS 'L_sil' { "sil-*" }
QS 'R_b' { "*+b","*+x" }

a[2]
{
   0 'L_sil' -1 "s2"
  -1 'R_b' "s3" "s4"
}
b[2]
   "s5"
"""


def write_htk(folder, kind="MFCC_0_D_A", widths=(DIMS,), listed="sil-a+b\nb-a+a\na-b+sil\nsil-a+a sil-a+b\n"):
    """States s0 to s5 have one Gaussian for each stream."""
    folder.mkdir()
    (means, variances), ends = gaussians(6, sum(widths)), np.cumsum([0, *widths])
    text = f"~o <STREAMINFO> {len(widths)} {numbers(widths)}\n<VECSIZE> {sum(widths)}<NULLD><{kind}><DIAGC>\n"
    text += '~t "T" <TransP> 3  0 1 0  0 0.6 0.4  0 0 0\n'
    for state in range(6):
        text += f'~s "s{state}"\n'
        for stream, width in enumerate(widths):
            mean, variance = (numbers(own[state, ends[stream] :][:width]) for own in (means, variances))
            text += f"<STREAM> {stream + 1} <MEAN> {width}\n{mean}\n<VARIANCE> {width}\n{variance}\n"
    text += '~h "sil" <BEGINHMM> <NUMSTATES> 4 <STATE> 2 ~s "s0" <STATE> 3 ~s "s1"\n'
    text += "<TRANSP> 4  0 1 0 0  0 0.5 0.5 0  0 0.2 0.5 0.3  0 0 0 0 <ENDHMM>\n"
    text += '~h "sp" <BEGINHMM> <NUMSTATES> 3 <STATE> 2 ~s "s1"\n'
    text += "<TRANSP> 3  0 0.3 0.7  0 0.9 0.1  0 0 0 <ENDHMM>\n"
    for name, state in {"sil-a+b": 2, "b-a+a": 3, "a-b+sil": 5}.items():
        text += f'~h "{name}" <BEGINHMM> <NUMSTATES> 3 <STATE> 2 ~s "s{state}" ~t "T" <ENDHMM>\n'
    (folder / "hmmdefs").write_text(text)
    (folder / "tiedlist").write_text("sil\nsp\n" + listed)
    (folder / "trees").write_text(HTK_TREES)
    (folder / "config").write_text("SOURCERATE = 625\nHPARM: TARGETRATE = 100000.0 # 10 ms\nUSEPOWER = T\n")
    return folder
