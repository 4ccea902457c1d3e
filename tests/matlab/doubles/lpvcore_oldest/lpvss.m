classdef lpvss < lpvlfr
    % LPVSS  Double of LPVcore's class from before SVDTolerance: it keeps every singular value.

    methods

        function sys = lpvss(A, B, C, D, Ts, varargin)
            sys = sys@lpvlfr(A, B, C, D, Ts, 0, varargin);
        end

    end
end
